/** The record of exchanges, which is what makes a nonce serve once. Lock the partner before calling these. */
import { randomUUID } from 'node:crypto';
import { MoreThanOrEqual } from 'typeorm';
import type { Exchange, Partner } from '#api';
import type { Change } from '../audit/change.js';
import type { Reader } from '../database/access.js';
import { ExchangeRecord } from '../database/entities/exchange.entity.js';
import { insertRow } from '../database/rows.js';
import { conflict, invalid } from '../problem.js';
import { day, fromNow, iso, isPast, minute } from '../time.js';

type Fields = Pick<ExchangeRecord, 'direction' | 'method'> & Partial<ExchangeRecord>;

export function addExchange(change: Change, { name, fingerprint }: Partner, fields: Fields): Promise<ExchangeRecord> {
  const row = { id: randomUUID(), partner: name, fingerprint, createdBy: change.actor.name, ...fields };
  return insertRow(change.db, ExchangeRecord, row);
}

export const completion = (own: { name: string }, { name, kcv }: { name: string; kcv: string }) => ({
  exchangeKey: own.name,
  key: name,
  kcv,
  completedAt: new Date(),
});

const isWaiting = ({ expiresAt, completedAt }: ExchangeRecord) => !completedAt && expiresAt && !isPast(expiresAt);

export function exchangeView(record: ExchangeRecord): Exchange {
  const { id, partner, fingerprint, direction, method, nonce, sharedInfo, exchangeKey, key, kcv, createdBy } = record;
  return {
    ...{ id, partner, fingerprint, direction, method, nonce, sharedInfo, exchangeKey, key, kcv, createdBy },
    state: record.completedAt ? 'complete' : isWaiting(record) ? 'waiting' : 'expired',
    createdAt: record.createdAt.toISOString(),
    expiresAt: iso(record.expiresAt),
    completedAt: iso(record.completedAt),
  };
}

/** Gives the nonce's record if we issued it. A test installation also takes an unused nonce that the sender chose. */
export async function requireUnusedNonce(db: Reader, partner: Partner, nonce: string, production: boolean) {
  const record = await db.findOneBy(ExchangeRecord, { fingerprint: partner.fingerprint, direction: 'in', nonce });
  const advice = `Issue another for a new token: keyroom partner nonce ${partner.name}`;
  if (record?.completedAt) throw conflict('nonce_used', `The token's nonce has been used. ${advice}`);
  if (record && !isWaiting(record)) throw conflict('nonce_expired', `The token's nonce has expired. ${advice}`);
  if (record || !production) return record;
  throw invalid('unknown_nonce', `The token's nonce was not issued to "${partner.name}". ${advice}`);
}

/** A one-pass token must be from the last day, and later than its sender's last. */
export async function requireRecent(db: Reader, { name, fingerprint }: Partner, signedAt: Date): Promise<void> {
  if (signedAt < fromNow(-day) || signedAt > fromNow(5 * minute)) {
    throw conflict('token_stale', `The token was signed at ${signedAt.toISOString()}, which is not in the last day.`);
  }
  if (await db.existsBy(ExchangeRecord, { fingerprint, signedAt: MoreThanOrEqual(signedAt) })) {
    throw conflict('token_stale', `The token was signed no later than the last one from "${name}".`);
  }
}

/** The same shared information would give the same protection key again. */
export async function requireNewSharedInfo(db: Reader, { name, fingerprint }: Partner, sharedInfo: string) {
  if (await db.existsBy(ExchangeRecord, { fingerprint, sharedInfo })) {
    throw conflict('shared_info_used', `This shared information has been used with "${name}". Choose another.`);
  }
}
