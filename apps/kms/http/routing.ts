import { Readable } from 'node:stream';
import {
  applyDecorators,
  createParamDecorator,
  Delete,
  Get,
  HttpCode,
  Post,
  Put,
  StreamableFile,
  type ExecutionContext,
} from '@nestjs/common';
import { RouteConfig } from '@nestjs/platform-fastify';
import type { FastifyRequest } from 'fastify';
import type { z } from 'zod';
import { routes, type InputOf, type OutputOf, type Route, type RouteName } from '#api';
import { Problem } from '../problem.js';
import type { Actor, Caller } from './caller.js';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The contract's name for this route, or `console` for the console's own files. */
    operation?: RouteName | 'console';
  }
  interface FastifyRequest {
    caller: Caller | undefined;
  }
}

export type In<Name extends RouteName> = InputOf<(typeof routes)[Name]>;
export type Out<Name extends RouteName> = Promise<OutputOf<(typeof routes)[Name]>>;

const verbs = { GET: Get, POST: Post, PUT: Put, DELETE: Delete };

/** Binds a handler to its operation in the contract, which gives its path, permission and input. */
export function Handles(operation: RouteName): MethodDecorator {
  const { method, path } = routes[operation];
  return applyDecorators(verbs[method](path), HttpCode(200), RouteConfig({ operation }));
}

const requestOf = (context: ExecutionContext) => context.switchToHttp().getRequest<FastifyRequest>();

export function routeOf(request: FastifyRequest): Route | undefined {
  const { operation } = request.routeOptions.config;
  return operation && operation !== 'console' ? routes[operation] : undefined;
}

/** The request's path, query and body as one checked object. */
export const Input = createParamDecorator((_: unknown, context: ExecutionContext) => {
  const request = requestOf(context);
  const route = routeOf(request);
  if (!route) throw new Error('@Input() belongs on a handler with @Handles().');
  const { body = {}, params, query } = request;
  if (route.upload) return checked(route.input, { ...(query as object), file: request.body });
  if (typeof body !== 'object' || body === null || Array.isArray(body)) {
    throw new Problem(400, 'invalid_request', 'The body must be a JSON object.');
  }
  return checked(route.input, { ...(route.method === 'GET' ? (query as object) : body), ...(params as object) });
});

/** The caller; on a public route, an actor without a name of its own. */
export const Who = createParamDecorator((_: unknown, context: ExecutionContext) => actorOf(requestOf(context)));

export const actorOf = (request: FastifyRequest): Actor =>
  request.caller ?? { name: 'system:anonymous', requestId: request.id };

export function checked<Schema extends z.ZodType>(schema: Schema, value: unknown): z.output<Schema> {
  const parsed = schema.safeParse(value);
  if (parsed.success) return parsed.data;
  const issues = parsed.error.issues.slice(0, 5);
  const detail = issues.map(({ path, message }) => [path.join('.'), message.slice(0, 200)].filter(Boolean).join(': '));
  // The contract words its own message for each limit that users are promised.
  const pastLimit = issues.some(({ code, message }) => code === 'too_big' && !message.startsWith('Too big'));
  const [status, code] = pastLimit && issues[0]?.path[0] !== 'limit' ? [413, 'too_large'] : [400, 'invalid_request'];
  throw new Problem(status, code, `${detail.join('; ').toWellFormed()}.`);
}

/** Streams a file, reading the source only as fast as the client takes it. `fileName` must be plain ASCII. */
export function download(content: AsyncIterable<string | Uint8Array>, type: string, fileName: string): StreamableFile {
  const stream = Readable.from(content, { objectMode: false });
  return new StreamableFile(stream, { type, disposition: `attachment; filename="${fileName}"` });
}
