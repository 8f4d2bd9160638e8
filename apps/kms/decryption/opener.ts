import { Injectable } from '@nestjs/common';
import { Not } from 'typeorm';
import { examineCardData, hashesMatch, type ExaminedCard, type ExamineOptions } from '#card';
import { deriveAesTransactionKey, deriveTransactionKey } from '#dukpt';
import { defaultDialect } from '#protocol';
import { Custody } from '../custody/custody.js';
import { ReaderKeys } from '../custody/reader-keys.js';
import { Database } from '../database/database.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import type { MerchantRecord } from '../database/entities/merchant.entity.js';
import { anySessionId, type SessionId } from '../devices/session-ids.js';
import { conflict, forbidden, invalid } from '../problem.js';
import { isOneCard } from './answers.js';
import type { Attempt } from './attempt.js';
import {
  isOpenByName,
  keyRefusal,
  requireInService,
  undecryptable,
  unknownDevice,
  withinGrace,
  type Candidate,
  type Candidates,
} from './candidates.js';
import {
  aesDukptKeys,
  blockBytes,
  holdsSessionId,
  openFields,
  trackKey,
  type Cipher,
  type Variant,
} from './ciphers.js';
import type { HeldKey, Holder, Policies } from './directory.js';
import { openIrregular } from './irregular.js';
import type { DukptReading, Reading, RsaReading } from './reading.js';
import { SecretsCache } from './secrets-cache.js';

export interface Opened {
  read: ExaminedCard;
  key: KeyRecord;
  held?: HeldKey;
  variant?: Variant;
  /** The ciphertext that made the card. */
  fields: Buffer[];
}

type Attribution = Pick<Attempt, 'device'>;

/** Finds a swipe's key and decrypts it. Nothing that is not card data gets past here. */
@Injectable()
export class Opener {
  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly readerKeys: ReaderKeys,
    private readonly secrets: SecretsCache,
  ) {}

  async openDukpt(
    reading: DukptReading,
    holder: Holder | undefined,
    merchant: MerchantRecord,
    { usable, withdrawn }: Candidates,
  ): Promise<Opened> {
    const { ksn } = reading;
    let refusal = withdrawn;
    for (const candidate of usable) {
      const { key, held, variants } = candidate;
      const secrets = this.secrets.of(reading);
      if (held && holder && !this.secrets.isAuthentic(secrets, reading, holder, held)) {
        const message = `The record of a key of ${holder.serial} was altered in the database, and is not used.`;
        refusal = conflict('record_altered', message);
        continue;
      }
      const initialKey = secrets.initialKey(key) ?? (await this.secrets.derive(secrets, key, ksn));
      const isAes = key.type === 'bdk-aes';
      const transactionKey = (isAes ? deriveAesTransactionKey : deriveTransactionKey)(initialKey, ksn);
      const mode = (held && holder?.trackCipher) ?? defaultDialect.trackCipher;
      for (const variant of variants) {
        for (const cipher of reading.ciphers) {
          for (const working of isAes
            ? aesDukptKeys(transactionKey, ksn, variant, cipher)
            : [trackKey(transactionKey, variant)]) {
            const opened = tryKey(reading, working, cipher, variant, mode, candidate);
            if (!opened) continue;
            if (held && holder && reading.format === 'bezel5') {
              const accepted = this.secrets.sessionIds(secrets, holder);
              checkSession(
                reading,
                holder,
                accepted.filter((id) => isCurrent(id, merchant)),
                working,
                cipher,
              );
            }
            return { read: opened.read, fields: opened.fields, key, held, variant };
          }
        }
      }
      if (reading.format !== 'raw' || isAes || reading.iv) continue;
      const opened = openIrregular(reading, transactionKey, candidate);
      if (opened && isOneCard(opened.read.card)) return { ...opened, fields: reading.fields, key, held };
    }
    throw refusal ?? undecryptable();
  }

  async openRsa(
    reading: RsaReading,
    merchant: MerchantRecord,
    policies: Policies,
    attribution: Attribution,
  ): Promise<Opened> {
    const keys = await this.hostKeys(reading, merchant, policies, attribution);
    for (const key of keys.filter((candidate) => !keyRefusal(candidate))) {
      const fields: Buffer[] = [];
      let opened = true;
      // Every track is tried whatever became of the others, so that the time taken tells nothing.
      for (const [at, field] of reading.fields.entries()) {
        let track: Buffer | undefined = field.length === 0 ? field : undefined;
        for (const cut of [field, ...(reading.otherCuts?.[at] ?? [])])
          track ??= await this.readerKeys.openTrack(key, cut);
        if (track) fields.push(track);
        else opened = false;
      }
      const read = cardOf(reading, fields, { textOnly: true });
      if (opened && read) return { read, key, fields: reading.fields };
    }
    throw keys.map(keyRefusal).find(Boolean) ?? undecryptable();
  }

  private async hostKeys(reading: RsaReading, merchant: MerchantRecord, policies: Policies, attribution: Attribution) {
    const { db } = this.database;
    const keyNamed = (name: string | null | undefined) => {
      const key = policies.keys.get(name ?? '');
      return key?.type === 'host' ? [key] : [];
    };
    if (reading.device !== undefined) {
      const device = await db.findOneBy(DeviceRecord, { serial: reading.device, merchant: merchant.name });
      if (!device) throw unknownDevice();
      attribution.device = device.serial;
      requireInService(device);
      // An RSA swipe does not say whose it is, so a DUKPT reader must not open others' swipes under a shared host key.
      if (!device.sentRsa) throw undecryptable();
      const former = device.formerHostKeys.filter(({ until }) => withinGrace(Date.parse(until), merchant));
      return [device.hostKey, device.pendingHostKey, ...former.map(({ name }) => name)]
        .filter((name) => (reading.key ?? name) === name)
        .flatMap(keyNamed);
    }

    const [key] = keyNamed(reading.key);
    if (key?.grants.some((grant) => grant.merchant === merchant.name)) return [key];
    const others = { hostKey: reading.key, merchant: Not(merchant.name), sentRsa: true };
    if (key && isOpenByName(key, this.custody.production) && !(await db.existsBy(DeviceRecord, others))) return [key];
    throw unknownDevice();
  }
}

const isCurrent = ({ until }: SessionId, merchant: MerchantRecord) =>
  until === undefined || withinGrace(until, merchant);

function checkSession(
  { sessionId }: DukptReading,
  { serial }: Holder,
  accepted: SessionId[],
  key: Buffer,
  cipher: Cipher,
) {
  if (accepted.length === 0 || accepted.some(({ id }) => id === anySessionId)) return;
  if (!sessionId) throw invalid('session_missing', `${serial} has a session ID, and this payload lacks it.`);
  if (!accepted.some(({ id }) => holdsSessionId(sessionId, Buffer.from(id, 'hex'), key, cipher))) {
    throw forbidden('session_mismatch', `The swipe's session ID is not that of ${serial}. Provision it again.`);
  }
}

function tryKey(
  reading: DukptReading,
  key: Buffer,
  cipher: Cipher,
  variant: Variant,
  mode: 'cbc' | 'ecb',
  { opaquePinTags }: Candidate,
) {
  const { iv, maker, otherCuts } = reading;
  const options = iv ? { mode: 'cbc' as const, iv } : { mode };
  const rules: ExamineOptions = {
    blockBytes: blockBytes[cipher],
    mode: options.mode,
    // A sender who chooses the IV could dress a PIN block up as packed digits, but not as text.
    textOnly: iv !== undefined && variant === 'pin',
    firmOnly: variant === 'pin' && !opaquePinTags,
  };
  const fits = (field: Buffer) => field.length % blockBytes[cipher] === 0;
  const isCard = (cut: Buffer) => fits(cut) && examineCardData(openFields(key, [cut], cipher, options), rules);
  const fields = otherCuts
    ? reading.fields.map((field, at) => [field, ...(otherCuts[at] ?? [])].find(isCard) ?? field)
    : reading.fields;
  if (!fields.every(fits)) return undefined;

  const plaintexts = openFields(key, fields, cipher, options);
  const read = cardOf(reading, plaintexts, rules);
  if (read && maker && !hashesMatch(maker, plaintexts)) {
    throw invalid('hash_mismatch', 'The tracks do not have the hashes that the reader sent with them.');
  }
  return read && { read, fields };
}

/** A phone with no payment card gives wallet data and no track at all. */
function cardOf({ wallet, fields }: Reading, plaintexts: Buffer[], rules: ExamineOptions): ExaminedCard | undefined {
  if (wallet && fields.every((field) => field.length === 0)) {
    return { card: { tracks: {}, wallet }, masked: {}, firmTags: {}, isFirm: true };
  }
  const read = examineCardData(plaintexts, rules);
  if (!read || !isOneCard(read.card)) return undefined;
  if (wallet) read.card.wallet ??= wallet;
  return read;
}
