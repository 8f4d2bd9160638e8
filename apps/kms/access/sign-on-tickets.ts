/**
 * A sign-on that is under way is kept by the browser or command that began it, as a ticket with a MAC. So any replica
 * can continue it, and a stranger who begins one stores nothing.
 */
import { timingSafeEqual } from 'node:crypto';
import { terminalStatePrefix } from '#api';
import { canonical } from '../canonical-json.js';
import type { Keyring } from '../custody/keyring.js';
import { minute } from '../time.js';
import { signOnRefused, type Challenge, type ProviderIdentity } from './identity-provider.js';

export interface Ticket {
  /** Becomes the ID of the login, so a ticket gives at most one. */
  id: string;
  begunAt: number;
  /** The ticket travels in a cookie, and so will the login. */
  cookie: boolean;
  returnTo: string;
  /** Set once the provider has vouched for the person, and only their one-time code is missing. */
  identity?: ProviderIdentity;
}

export const ticketMinutes = 10;

/** The purpose stands where a row's MAC has the row's kind, so neither can be taken for the other. */
const macFor = (keyring: Keyring, purpose: string, text: string) =>
  keyring.rowMac(canonical([`sign-on ${purpose}`, text])).toString('base64url');

const withMac = (keyring: Keyring, content: string) => `${content}.${macFor(keyring, 'ticket', content)}`;

export function writeTicket(keyring: Keyring, ticket: Ticket): string {
  return withMac(keyring, Buffer.from(JSON.stringify(ticket)).toString('base64url'));
}

export function readTicket(keyring: Keyring, text: string | undefined, cookie: boolean): Ticket {
  const notBegun = (reason: string) =>
    signOnRefused(reason, `This login was not begun here, or took over ${ticketMinutes} minutes. Start again.`);
  if (!text) throw notBegun('no ticket');
  const [content = ''] = text.split('.');
  const [given, expected] = [Buffer.from(text), Buffer.from(withMac(keyring, content))];
  if (given.length !== expected.length || !timingSafeEqual(given, expected)) throw notBegun('wrong ticket');
  const ticket = JSON.parse(Buffer.from(content, 'base64url').toString()) as Ticket;
  if (ticket.cookie !== cookie) throw notBegun('wrong ticket');
  if (Date.now() > ticket.begunAt + ticketMinutes * minute) throw notBegun('expired ticket');
  return ticket;
}

/** Derived from the ticket's random ID under the keyring, so that the verifier goes to nobody but the provider. */
export function challengeOf(keyring: Keyring, { id, cookie, begunAt }: Ticket): Challenge {
  return {
    state: (cookie ? '' : terminalStatePrefix) + macFor(keyring, 'state', id),
    nonce: macFor(keyring, 'nonce', id),
    verifier: macFor(keyring, 'verifier', id),
    begunAt,
  };
}
