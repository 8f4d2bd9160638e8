import type { TLSSocket } from 'node:tls';
import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import type { FastifyRequest } from 'fastify';
import { LRUCache } from 'lru-cache';
import { csrfHeader } from '#api';
import { Trail } from '../audit/trail.js';
import type { Reader } from '../database/access.js';
import { StationRecord } from '../database/entities/station.entity.js';
import { TokenRecord } from '../database/entities/token.entity.js';
import { columnsOf, findRow, loaded } from '../database/rows.js';
import { preparedRead } from '../database/statements.js';
import type { Caller } from '../http/caller.js';
import { forbidden, Problem } from '../problem.js';
import { isPast, minute } from '../time.js';
import { readLoginCookie } from './cookie.js';
import { digestOf } from './secrets.js';

const isLive = ({ kind, revokedAt, expiresAt }: TokenRecord) => kind !== 'link' && !revokedAt && !isPast(expiresAt);

export const unauthenticated = (message = 'The token or login is unknown, expired or revoked.') =>
  new Problem(401, 'unauthenticated', message);

/** Finds out who is calling, from a bearer token, a login cookie and a client certificate. */
@Injectable()
export class AuthenticationService {
  private readonly cache = new LRUCache<string, TokenRecord>({ max: 10_000, ttl: minute });

  constructor(
    @InjectEntityManager() private readonly db: Reader,
    trail: Trail,
  ) {
    trail.on('tokensRevoked', (ids) => this.forget(ids));
  }

  async identify(request: FastifyRequest, mayCache: boolean): Promise<Caller> {
    const { db } = this;
    const secret = secretOf(request);
    const fingerprint = fingerprintOf(request);
    const station = fingerprint === undefined ? null : await enrolledStation(db, fingerprint);
    const requestId = request.id;
    if (secret === undefined) {
      if (station === null) throw unauthenticated('Send `Authorization: Bearer TOKEN`, or run `keyroom login`.');
      const name = `station:${station}`;
      const limits = { merchant: null, reveal: false, rateLimit: 100, expiresAt: null };
      const confirm = confirmation(undefined, fingerprint);
      return { id: name, name, kind: 'station', roles: ['station'], station, requestId, confirm, ...limits };
    }

    const digest = digestOf(secret);
    let token = mayCache ? this.cache.get(digest) : undefined;
    if (!token) {
      [token] = await readTokens(db, 'digest', [digest]);
      if (token && mayCache) this.cache.set(digest, token);
    }
    if (!token || !isLive(token)) throw unauthenticated();
    const { id, owner, name, roles, merchant, reveal, rateLimit, expiresAt } = token;
    const kind = token.kind === 'login' ? 'login' : 'token';
    const via = name === owner ? undefined : name;
    const confirm = confirmation(id, fingerprint);
    return {
      id,
      kind,
      name: owner,
      via,
      roles,
      merchant,
      reveal,
      rateLimit,
      expiresAt,
      station,
      requestId,
      confirm,
    };
  }

  /**
   * The login in a browser's cookie, if it is live. Having none is no refusal, since the login page asks this. So it
   * says nothing about a token, which could otherwise be tried here without a record.
   */
  async browserLogin(request: FastifyRequest): Promise<Caller | undefined> {
    if (request.headers.authorization !== undefined) return undefined;
    try {
      const caller = await this.identify(request, false);
      return caller.kind === 'login' ? caller : undefined;
    } catch (error) {
      if (error instanceof Problem && error.status === 401) return undefined;
      throw error;
    }
  }

  /** Which of these tokens have been withdrawn. Under the trail's lock, the answer holds until the commit. */
  async withdrawnAmong(db: Reader, ids: string[]): Promise<string[]> {
    const live = new Set((await readTokens(db, 'id', ids)).filter(isLive).map(({ id }) => id));
    const withdrawn = ids.filter((id) => !live.has(id));
    if (withdrawn.length > 0) this.forget(new Set(withdrawn));
    return withdrawn;
  }

  private forget(ids: ReadonlySet<string>): void {
    for (const [digest, { id }] of [...this.cache]) if (ids.has(id)) this.cache.delete(digest);
  }
}

async function readTokens(db: Reader, by: 'id' | 'digest', values: string[]): Promise<TokenRecord[]> {
  const sql = `SELECT ${columnsOf(db, TokenRecord)} FROM tokens WHERE ${by} = ANY($1)`;
  return (await preparedRead<object>(db, `tokens by ${by}`, sql, [values])).map((row) => loaded(db, TokenRecord, row));
}

/** The check that every change repeats before it commits. */
function confirmation(tokenId: string | undefined, fingerprint: string | undefined): Caller['confirm'] {
  return async ({ db, revoked }) => {
    // A change may revoke its own caller's token, as logging out does. It has then checked and locked that row.
    const token = tokenId !== undefined && !revoked.has(tokenId) && findRow(db, TokenRecord, { id: tokenId });
    const [found] = await Promise.all([token, fingerprint && enrolledStation(db, fingerprint)]);
    if (found === null || (found && !isLive(found))) throw unauthenticated();
  };
}

/** The handshake has proven that the client holds this certificate's key. */
function fingerprintOf({ raw }: FastifyRequest): string | undefined {
  const socket = raw.socket as Partial<TLSSocket>;
  return socket.encrypted ? socket.getPeerCertificate?.().fingerprint256?.replaceAll(':', '') : undefined;
}

async function enrolledStation(db: Reader, fingerprint: string): Promise<string> {
  const station = await findRow(db, StationRecord, { fingerprint });
  if (station?.state === 'enrolled' && !isPast(station.expiresAt)) return station.name;
  throw forbidden('station_revoked', "This station's certificate is revoked, expired or unknown. Enrol it again.");
}

function secretOf(request: FastifyRequest): string | undefined {
  const { authorization } = request.headers;
  if (authorization !== undefined) return /^Bearer +(\S+)$/i.exec(authorization)?.[1] ?? '';

  const cookie = readLoginCookie(request);
  const fromOurPage =
    request.headers[csrfHeader] && (request.headers['sec-fetch-site'] ?? 'same-origin') === 'same-origin';
  if (cookie !== undefined && request.method !== 'GET' && !fromOurPage) {
    throw forbidden('cross_site_request', `A request with the login cookie needs the ${csrfHeader} header.`);
  }
  return cookie;
}
