import { Catch, HttpException, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { masterKeyReplaced } from '../custody/generation.js';
import { databaseProblem } from '../database/database.js';
import { actorOf, routeOf } from '../http/routing.js';
import { Log } from '../log.js';
import { asProblem, Problem } from '../problem.js';
import { RefusalRecorder } from './refusal-recorder.js';

/** Answers every failure with a problem document, and puts refusals on the record. */
@Catch()
export class ProblemFilter implements ExceptionFilter {
  constructor(
    private readonly refusals: RefusalRecorder,
    private readonly log: Log,
  ) {}

  async catch(error: unknown, host: ArgumentsHost): Promise<void> {
    const request = host.switchToHttp().getRequest<FastifyRequest>();
    const reply = host.switchToHttp().getResponse<FastifyReply>();
    const fields = { requestId: request.id, operation: request.routeOptions.config.operation };

    let problem = asProblem(error) ?? databaseProblem(error) ?? unstorable(error) ?? framework(error, request);
    if (!problem) {
      this.log.fault(error, 'request failed', fields);
      problem = new Problem(500, 'internal_error', `The service failed. Its log has the cause, under ${request.id}.`);
    }
    if (isRefusal(problem, request)) {
      // The message is left out: it may quote what the caller sent.
      const detail = { operation: fields.operation, code: problem.code, address: request.ip };
      const merchant = request.caller?.merchant;
      // The refusal may be that the caller has been withdrawn.
      const actor = { ...actorOf(request), confirm: undefined };
      await this.refusals.record(actor, merchant, detail).catch((failure: unknown) => {
        // Under a retired keyring every row looks altered, so the refusal itself is wrong.
        if (failure instanceof Problem && failure.code === masterKeyReplaced) problem = failure;
        else this.log.fault(failure, 'a refusal was not recorded', fields);
      });
    }
    sendProblem(reply, problem);
  }
}

export function sendProblem(reply: FastifyReply, problem: Problem): void {
  if (problem.retryAfterSeconds) void reply.header('retry-after', problem.retryAfterSeconds);
  if (problem.status === 401) void reply.header('www-authenticate', 'Bearer');
  // Closing on a client that is still sending resets it before it reads this. The rest is discarded, as after a 401.
  if (problem.status === 413) void reply.removeHeader('connection');
  void reply
    .removeHeader('content-disposition')
    .status(problem.status)
    .type('application/problem+json')
    .send(JSON.stringify(problem.document(reply.request.id)));
}

/** Every denial, and every turned-down attempt to change something. A mistyped look-up is neither. */
function isRefusal({ status, recorded }: Problem, request: FastifyRequest): boolean {
  const route = routeOf(request);
  if (!route || recorded || status === 429 || status >= 500) return false;
  return status === 401 || status === 403 || route.method !== 'GET';
}

/** Each field refuses such text by name. If one is missed, the request is still the caller's to correct. */
function unstorable(error: unknown): Problem | undefined {
  const { code, detail } = (error ?? {}) as { code?: unknown; detail?: unknown };
  const halfPair = code === '22P02' && String(detail).includes('surrogate');
  if (code !== '22021' && code !== '22P05' && !halfPair) return undefined;
  return new Problem(422, 'unstorable_text', 'The request holds a NUL or half of a surrogate pair. Remove it.');
}

/** Fastify's and Nest's own messages can quote the request, so they are replaced. */
function framework(error: unknown, request: FastifyRequest): Problem | undefined {
  const status = error instanceof HttpException ? error.getStatus() : (error as { statusCode?: number }).statusCode;
  switch (status) {
    case 400:
      return new Problem(400, 'invalid_request', 'The request is malformed, or its body is not valid JSON.');
    case 403:
    case 404:
      return new Problem(404, 'unknown_route', 'There is no such route. See /v1/openapi.json.');
    case 413: {
      const limit = routeOf(request)?.upload ? '32 MiB for a manifest' : '4 MiB';
      return new Problem(413, 'too_large', `The request body is over the limit of ${limit}.`);
    }
    case 415:
      return new Problem(415, 'unsupported_media_type', 'Send the body with Content-Type: application/json.');
    default:
      return undefined;
  }
}
