import { X509Certificate } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import type { DerivedKey, ExchangeKeyType, KeyType } from '#api';
import {
  deriveProtectionKey,
  KeyBlockError,
  parseKeyBlockHeader,
  unwrapKeyBlock,
  verifyTr34Token,
  wrapKeyBlock,
  writeTr34Token,
  type KeyDerivation,
  type Tr34Form,
  type VerifiedTr34Token,
} from '#keyblock';
import { conflict, invalid } from '../problem.js';
import { algorithmOf, exchangeStrength, specOf } from './exchange-keys.js';
import {
  headerOf,
  KeyBlocks,
  requireExportable,
  requireStrength,
  requireSymmetric,
  strength,
  typeOf,
} from './key-blocks.js';
import { KeyStore, type KeyHandle } from './key-store.js';

/** Our exchange key, and the partner's pinned certificate. */
export interface Parties {
  own: KeyHandle;
  partner: { name: string; certificate: string };
}

export interface EcdhTerms extends Pick<KeyDerivation, 'kdf' | 'hash'> {
  /** In hex. */
  sharedInfo: string;
  derive?: DerivedKey;
}

interface NewKey {
  name: string;
  type?: KeyType;
}

const derivedKeys = {
  'aes-128': { type: 'kek-aes', bytes: 16, version: 'D' },
  'aes-192': { type: 'kek-aes', bytes: 24, version: 'D' },
  'aes-256': { type: 'kek-aes', bytes: 32, version: 'D' },
  'tdes-2key': { type: 'kek-tdes', bytes: 16, version: 'B' },
  'tdes-3key': { type: 'kek-tdes', bytes: 24, version: 'B' },
} as const;

function partnerKey({ partner }: Parties, type: ExchangeKeyType) {
  const certificate = new X509Certificate(partner.certificate);
  const spec = specOf(certificate.publicKey);
  if (spec.type === type) return { certificate, spec };
  const needs = type === 'exchange-ec' ? 'ECDH needs an EC key' : 'TR-34 needs an RSA key';
  throw invalid('wrong_partner_key', `The certificate of "${partner.name}" is for ${algorithmOf(spec)}, and ${needs}.`);
}

/** The key that ECDH will give. By default it is the strongest that the curve and the block's version allow. */
function protection(parties: Parties, wanted: DerivedKey | undefined, version: string | undefined) {
  const { own, partner } = parties;
  const { certificate, spec } = partnerKey(parties, 'exchange-ec');
  if (spec.bits !== own.bits) {
    const curves = `"${own.name}" is on P-${own.bits} and "${partner.name}" is on ${algorithmOf(spec)}`;
    throw invalid('wrong_curve', `${curves}. ECDH needs both on the same curve.`);
  }
  const isTdes = version === undefined ? undefined : 'ABC'.includes(version);
  const derive = wanted ?? (isTdes ? 'tdes-3key' : (`aes-${exchangeStrength(spec)}` as DerivedKey));
  const derived = derivedKeys[derive];
  if (isTdes === (derived.type === 'kek-aes')) {
    throw invalid('wrong_version', `A version ${version} block cannot be under a key that is derived as ${derive}.`);
  }
  const bits = Math.min(exchangeStrength(spec), strength(derived.type, derived.bytes * 8));
  return {
    ...derived,
    derive,
    peer: certificate.publicKey,
    wrapper: { name: `ECDH on ${algorithmOf(spec)} with ${derive}`, bits },
  };
}

/** Refuses, before anyone is asked to approve it, an export that breaks a rule. Gives the terms that were left open. */
export function checkEcdhExport(key: KeyHandle, parties: Parties, terms: { derive?: DerivedKey; version?: 'B' | 'D' }) {
  const { derive, version, wrapper } = protection(parties, terms.derive, terms.version);
  requireStrength(wrapper, requireSymmetric(key), key.bits);
  requireExportable(key);
  return { derive, version };
}

/** The same for TR-34, where the receiver's key is what protects the key. */
export function checkTr34Export(key: KeyHandle, parties: Parties): X509Certificate {
  const { certificate, spec } = partnerKey(parties, 'exchange-rsa');
  const name = `The ${algorithmOf(spec)} key of "${parties.partner.name}"`;
  requireStrength({ name, bits: exchangeStrength(spec) }, requireSymmetric(key), key.bits);
  requireExportable(key);
  return certificate;
}

/** Keys in and out under public keys: ECDH with TR-31, and TR-34. */
@Injectable()
export class KeyExchange {
  constructor(
    private readonly store: KeyStore,
    private readonly blocks: KeyBlocks,
  ) {}

  /** Our certificate, then its CA's if we made that. They are used only if they are for the key that custody holds. */
  async certificates(own: KeyHandle): Promise<[X509Certificate, X509Certificate?]> {
    const { publicKey } = await this.store.openExchange(own);
    const [certificate, authority] = (own.certificates ?? []).map((pem) => new X509Certificate(pem));
    if (certificate?.publicKey.equals(publicKey)) return [certificate, authority];
    throw conflict('record_altered', `The stored certificate of "${own.name}" is not for that key.`);
  }

  async importEcdh({ name, type }: NewKey, block: string, parties: Parties, terms: EcdhTerms): Promise<KeyHandle> {
    const header = parseKeyBlockHeader(block);
    const derived = protection(parties, terms.derive, header.version);
    typeOf(header, type);
    const { key } = await this.underDerivedKey(parties.own, derived, terms, (kbpk) => {
      try {
        return unwrapKeyBlock(block, kbpk);
      } catch (error) {
        if (!(error instanceof KeyBlockError && error.code === 'bad_mac')) throw error;
        const tried = `${terms.kdf}, ${terms.hash} and ${derived.derive}`;
        throw invalid(
          'bad_mac',
          `The key block does not open with ${tried}. Check those, the shared information and both certificates with its sender.`,
        );
      }
    });
    return this.blocks.accept(name, { header, key }, derived.wrapper, type);
  }

  async exportEcdh(key: KeyHandle, parties: Parties, terms: EcdhTerms): Promise<string> {
    const { derive, version } = checkEcdhExport(key, parties, terms);
    const { clear } = await this.store.open(key);
    return this.underDerivedKey(parties.own, protection(parties, derive, version), terms, (kbpk) =>
      wrapKeyBlock({ header: headerOf(key, version), key: clear, kbpk }),
    );
  }

  /** `requireFresh` checks the nonce or the time. It runs once the signature is good, and before our key is used. */
  async importTr34(
    { name, type }: NewKey,
    token: Buffer,
    parties: Parties,
    requireFresh: (verified: Pick<VerifiedTr34Token, 'nonce' | 'signedAt'>) => Promise<void>,
  ): Promise<KeyHandle> {
    const { own } = parties;
    const sender = partnerKey(parties, 'exchange-rsa').certificate;
    const [receiver] = await this.certificates(own);
    const verified = verifyTr34Token(token, { sender, receiver });
    const { header, cipher } = verified;
    await requireFresh(verified);

    const spec = specOf(receiver.publicKey);
    const wrapper =
      cipher === 'des-ede3-cbc'
        ? { name: "The token's TDES encryption", bits: strength('kek-tdes', 192) }
        : { name: `"${own.name}" (${algorithmOf(spec)})`, bits: exchangeStrength(spec) };
    // The key's length is not known yet, so this takes the shortest of its type.
    requireStrength(wrapper, typeOf(header, type), 128);
    const key = await verified.open((await this.store.openExchange(own)).decrypt);
    return this.blocks.accept(name, { header, key }, wrapper, type);
  }

  async exportTr34(key: KeyHandle, parties: Parties, nonce: Buffer, form: Tr34Form): Promise<Buffer> {
    const receiver = checkTr34Export(key, parties);
    const [sender] = await this.certificates(parties.own);
    const { sign } = await this.store.openExchange(parties.own);
    const header = headerOf(key, key.type.endsWith('-aes') ? 'D' : 'B');
    const { clear } = await this.store.open(key);
    const token = await writeTr34Token({ header, key: clear, sender, receiver, freshness: nonce, form, sign });
    // A faulty RSA signature can give the private key away, so none leaves unchecked.
    verifyTr34Token(token, { sender, receiver });
    return token;
  }

  private async underDerivedKey<Result>(
    own: KeyHandle,
    { peer, bytes }: ReturnType<typeof protection>,
    { kdf, hash, sharedInfo }: EcdhTerms,
    work: (kbpk: Buffer) => Result,
  ): Promise<Result> {
    const secret = await (await this.store.openExchange(own)).agree(peer);
    let kbpk: Buffer | undefined;
    try {
      kbpk = deriveProtectionKey(secret, { kdf, hash, sharedInfo: Buffer.from(sharedInfo, 'hex'), bytes });
      return work(kbpk);
    } finally {
      secret.fill(0);
      kbpk?.fill(0);
    }
  }
}
