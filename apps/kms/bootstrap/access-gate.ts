import { Injectable } from '@nestjs/common';
import type { FastifyRequest, RouteOptions } from 'fastify';
import { allows, limits, permissions, routes, type Route, type RouteName } from '#api';
import { AuthenticationService, unauthenticated } from '../access/authentication.service.js';
import { RateLimitsService } from '../access/rate-limits.service.js';
import { Custody } from '../custody/custody.js';
import type { Caller } from '../http/caller.js';
import { RateLimiter } from '../http/rate-limiter.js';
import { routeOf } from '../http/routing.js';
import { forbidden, Problem } from '../problem.js';
import { isPast } from '../time.js';

/** These need no keys. They are also all that a worker answers. */
const alwaysOpen = new Set<string>(['health', 'ready', 'status', 'openApi', 'unseal', 'metrics'] satisfies RouteName[]);

/**
 * For each address, how many requests a second are served without a known caller. Logins, unsealing and each other public
 * operation are counted apart, and so are bad tokens: a client that retries with a dead one shuts nobody out.
 */
const strangersPerSecond = 20;

/** Decides who gets in, before a request's body is read. */
@Injectable()
export class AccessGate {
  private readonly strangers = new RateLimiter(15);

  constructor(
    private readonly authenticator: AuthenticationService,
    private readonly rates: RateLimitsService,
    private readonly custody: Custody,
  ) {}

  /** Called as each route is added: one that the contract does not know stops the start. */
  static declare(options: RouteOptions): void {
    const operation = options.config?.operation;
    if (!operation) throw new Error(`${String(options.method)} ${options.url} declares no permission.`);
    if (operation !== 'console' && (routes[operation] as Route).upload) options.bodyLimit = limits.manifest;
  }

  async admit(request: FastifyRequest, servesApi: boolean): Promise<void> {
    const { operation } = request.routeOptions.config;
    if (!servesApi && !alwaysOpen.has(operation ?? '')) {
      throw new Problem(404, 'worker_only', 'This process is a worker. Send requests to `keyroom serve`.');
    }
    if (!operation || operation === 'console') return;
    const { permission, method } = routes[operation];
    if (!alwaysOpen.has(operation)) this.custody.requireOpen();
    if (permission === 'public') {
      if (method !== 'GET' || !alwaysOpen.has(operation))
        this.strangers.take(`${operation} ${request.ip}`, strangersPerSecond);
      return;
    }

    let caller: Caller;
    try {
      // Only decryption may use a remembered token, as it checks for changes again when it commits.
      caller = request.caller = await this.authenticator.identify(request, permission === 'cards:decrypt');
    } catch (error) {
      if (error instanceof Problem && error.status < 500)
        this.strangers.take(`bad token ${request.ip}`, strangersPerSecond);
      throw error;
    }
    await this.rates.admit(caller);
    if (!allows(caller.roles, permission)) {
      throw forbidden('forbidden', `This needs the role ${permissions[permission].join(' or ')}.`);
    }
  }

  /**
   * A body can take minutes to arrive, so the caller is checked again before any work starts. Swipes and the steps of a
   * run are spared the extra query: they release nothing before the check that comes with their commit.
   */
  async readmit(request: FastifyRequest): Promise<void> {
    const { caller, body } = request;
    const permission = routeOf(request)?.permission;
    if (!caller || body === undefined) return;
    this.custody.requireOpen();
    if (isPast(caller.expiresAt)) throw unauthenticated();
    if (permission !== 'cards:decrypt' && permission !== 'runs:drive')
      await this.authenticator.identify(request, false);
  }
}
