import { X509Certificate } from 'node:crypto';
import type { CertificateFacts, ExchangeKeyType, Partner } from '#api';
import { algorithmOf, factsOf, specOf } from '../custody/exchange-keys.js';
import type { Reader } from '../database/access.js';
import { PartnerRecord } from '../database/entities/partner.entity.js';
import { findRow } from '../database/rows.js';
import { findKey, requireActive } from '../keys/keys.js';
import { conflict, notFound } from '../problem.js';
import { isPast } from '../time.js';

/** In a transaction the row is locked, so a partner's exchanges happen one at a time. */
export async function findPartner(db: Reader, name: string): Promise<PartnerRecord> {
  const partner = await findRow(db, PartnerRecord, { name }, 'FOR UPDATE');
  if (!partner) throw notFound('partner', name);
  return partner;
}

export function describe(certificate: X509Certificate) {
  const algorithm = algorithmOf(specOf(certificate.publicKey));
  return { ...factsOf(certificate), algorithm, certificate: certificate.toString() };
}

export function validityOf({ validFrom, expiresAt }: CertificateFacts): Partner['state'] {
  if (isPast(new Date(expiresAt))) return 'expired';
  return new Date(validFrom) > new Date() ? 'not-yet-valid' : 'active';
}

export function partnerView(record: PartnerRecord): Partner {
  const { name, role, createdBy, approvedBy, certificate } = record;
  const createdAt = record.createdAt.toISOString();
  const own = { name, role, createdBy, approvedBy, createdAt };
  if (certificate === '') {
    const unknown = { fingerprint: '', subject: '', issuer: '', algorithm: '', certificate };
    return { ...own, ...unknown, validFrom: createdAt, expiresAt: createdAt, state: 'altered' };
  }
  const facts = describe(new X509Certificate(certificate));
  return { ...own, ...facts, state: validityOf(facts) };
}

export const certificateExpired = (name: string, { expiresAt }: CertificateFacts) =>
  conflict('partner_expired', `The certificate of "${name}" expired on ${expiresAt.slice(0, 10)}. Ask for a new one.`);

/** The partner, if it may act in this role now. */
export async function trustedPartner(db: Reader, name: string, role: 'sender' | 'receiver'): Promise<Partner> {
  const partner = partnerView(await findPartner(db, name));
  if (partner.state === 'altered') {
    throw conflict(
      'record_altered',
      `The record of "${name}" was altered in the database. Remove it, and add it again.`,
    );
  }
  if (partner.state === 'expired') throw certificateExpired(name, partner);
  if (partner.state === 'not-yet-valid') {
    throw conflict('partner_not_yet_valid', `The certificate of "${name}" is not valid until ${partner.validFrom}.`);
  }
  if (partner.role === 'both' || partner.role === role) return partner;
  const only = partner.role === 'sender' ? 'send keys to us' : 'receive keys from us';
  throw conflict('wrong_partner_role', `"${name}" was approved only to ${only}.`);
}

/** Both sides of an exchange, each fit for it now. */
export async function findParties(
  db: Reader,
  names: { exchangeKey: string; partner: string },
  type: ExchangeKeyType,
  role: 'sender' | 'receiver',
) {
  const own = requireActive(await findKey(db, names.exchangeKey), type);
  return { own, partner: await trustedPartner(db, names.partner, role) };
}
