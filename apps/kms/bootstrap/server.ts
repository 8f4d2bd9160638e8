import { randomUUID } from 'node:crypto';
import { fastifyCookie } from '@fastify/cookie';
import { UnsupportedMediaTypeException } from '@nestjs/common';
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify';
import type { FastifyReply } from 'fastify';
import { limits } from '#api';
import { acceptProxyHeaders } from '../http/proxy-protocol.js';
import { routeOf } from '../http/routing.js';
import { Log } from '../log.js';
import { MetricsService } from '../metrics/metrics.service.js';
import { Problem } from '../problem.js';
import { Settings } from '../settings/settings.js';
import { minute } from '../time.js';
import { AccessGate } from './access-gate.js';
import { serveApiPage } from './api-page.js';
import { serveConsole } from './console-files.js';
import { ProblemFilter, sendProblem } from './problem-filter.js';

export interface TlsFiles {
  cert: string;
  key: string;
  /** The internal CA, which signs stations' certificates. */
  ca: string | undefined;
}

export function createAdapter(tls: TlsFiles | undefined): FastifyAdapter {
  const options = {
    bodyLimit: limits.body,
    requestTimeout: 5 * minute,
    exposeHeadRoutes: false,
    routerOptions: { maxParamLength: 1000 },
    // IDs go into the trail, so they are never taken from the caller.
    genReqId: () => randomUUID(),
    frameworkErrors: (_error: unknown, _request: unknown, reply: FastifyReply) =>
      sendProblem(reply, new Problem(400, 'invalid_request', 'The URL is malformed.')),
  };
  // People connect without a certificate; a station's is looked up by its fingerprint.
  const https = tls && { ...tls, minVersion: 'TLSv1.2' as const, requestCert: true, rejectUnauthorized: false };
  return https ? new FastifyAdapter({ ...options, https }) : new FastifyAdapter(options);
}

/** Puts the gate, headers, logs and metrics around every route. Call it before the routes are added. */
export function configureServer(app: NestFastifyApplication, { api, tls }: { api: boolean; tls: boolean }): void {
  const server = app.getHttpAdapter().getInstance();
  const gate = app.get(AccessGate);
  const metrics = app.get(MetricsService);
  const { logger } = app.get(Log);
  const headers = {
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    ...(tls && { 'strict-transport-security': 'max-age=31536000' }),
  };

  acceptProxyHeaders(server.server, app.get(Settings).proxyFrom);
  app.useGlobalFilters(app.get(ProblemFilter));
  // Its parse and serialize functions work only once the plugin has loaded.
  void server.register(fastifyCookie, { hook: false });
  server.decorateRequest('caller');
  server.removeContentTypeParser('text/plain');
  server.addContentTypeParser('application/octet-stream', { parseAs: 'buffer' }, (request, body, done) =>
    done(routeOf(request)?.upload ? null : new UnsupportedMediaTypeException(), body),
  );
  server.addHook('onRoute', (route) => AccessGate.declare(route));
  server.addHook('onRequest', (request, reply) => {
    void reply.headers(headers).header('x-request-id', request.id);
    return gate.admit(request, api);
  });
  server.addHook('preHandler', (request) => gate.readmit(request));
  server.addHook('onResponse', (request, { statusCode: status, elapsedTime }, done) => {
    const operation = request.routeOptions.config.operation ?? 'unknown';
    metrics.observeRequest(operation, status, elapsedTime / 1000);
    // The URL is never logged: a caller may have put anything in it. Decryptions have the trail, and probes are noise.
    const routine = status === 200 && (request.method === 'GET' || operation.startsWith('decrypt'));
    const entry = {
      requestId: request.id,
      operation,
      status,
      ms: Math.round(elapsedTime),
      actor: request.caller?.name,
    };
    logger[routine ? 'debug' : 'info'](entry, 'request');
    done();
  });
  if (api) serveApiPage(server);
  if (api) serveConsole(server);
}
