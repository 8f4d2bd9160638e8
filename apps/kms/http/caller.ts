import type { Identity, Role } from '#api';
import type { Transaction } from '../database/access.js';
import { forbidden } from '../problem.js';
import { iso } from '../time.js';

/** Who an event is attributed to. */
export interface Actor {
  name: string;
  requestId?: string;
  station?: string | null;
  /** The token's name, when it is not the person's own. */
  via?: string;
  /** Set for a caller. It reads the token, login or station again, and throws if that has been withdrawn. */
  confirm?: (change: { db: Transaction; revoked: ReadonlySet<string> }) => Promise<void>;
}

/** Whoever made this request. `name` is the person who answers for it, also when a token of theirs is used. */
export interface Caller extends Actor {
  /** Of the token, login or station. */
  id: string;
  kind: Identity['kind'];
  roles: Role[];
  merchant: string | null;
  reveal: boolean;
  rateLimit: number | null;
  expiresAt: Date | null;
  /** Set when the connection carries an enrolled station's certificate. */
  station: string | null;
}

export function identityOf({ name, kind, roles, merchant, station, expiresAt }: Caller): Identity {
  return { name, kind, roles, merchant, station, expiresAt: iso(expiresAt) };
}

export function requireLogin(caller: Caller, what: string): void {
  if (caller.kind !== 'login') throw forbidden('login_required', `${what} needs a person: run \`keyroom login\`.`);
}
