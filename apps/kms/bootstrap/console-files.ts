import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { extname, join } from 'node:path';
import type { FastifyInstance } from 'fastify';
import { packageRoot } from '../package-root.js';
import { Problem } from '../problem.js';

const folder = join(packageRoot, 'dist', 'console');
const mediaTypes: Record<string, string> = {
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
  '.png': 'image/png',
  '.woff2': 'font/woff2',
};

const policy = (nonce: string) =>
  `default-src 'none'; script-src 'self'; style-src 'self' 'nonce-${nonce}'; img-src 'self' data:; ` +
  `connect-src 'self'; font-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'`;

/** Serves the built console from memory: its assets by name, and its page for every other path outside the API. */
export function serveConsole(server: FastifyInstance): void {
  if (!existsSync(join(folder, 'index.html'))) return;
  const page = readFileSync(join(folder, 'index.html'), 'utf8');
  const config = { operation: 'console' } as const;

  for (const name of readdirSync(join(folder, 'assets'))) {
    const content = readFileSync(join(folder, 'assets', name));
    server.get(`/assets/${name}`, { config }, (_, reply) =>
      reply
        .type(mediaTypes[extname(name)] ?? 'application/octet-stream')
        .header('cache-control', 'public, max-age=31536000, immutable')
        .send(content),
    );
  }
  server.get('/*', { config }, (request, reply) => {
    if (/^\/(v1|assets)(\/|$)/.test(request.url)) {
      throw new Problem(404, 'unknown_route', 'There is no such route. See /v1/openapi.json.');
    }
    const nonce = randomBytes(16).toString('base64');
    return reply
      .type('text/html; charset=utf-8')
      .header('content-security-policy', policy(nonce))
      .header('cross-origin-opener-policy', 'same-origin')
      .header('referrer-policy', 'no-referrer')
      .send(page.replaceAll('__NONCE__', nonce));
  });
}
