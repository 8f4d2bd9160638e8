import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import { examineCardData, hashesMatch, type ExaminedCard, type ExamineOptions } from '#card';
import { deriveAesTransactionKey, deriveTransactionKey } from '#dukpt';
import type { Reader } from '../database/access.js';
import type { MerchantRecord } from '../database/entities/merchant.entity.js';
import { anySessionId, type SessionId } from '../devices/session-ids.js';
import { conflict, forbidden, invalid } from '../problem.js';
import { isOneCard } from './answers.js';
import type { Attempt } from './attempt.js';
import { undecryptable, withinGrace, type Candidates } from './candidates.js';
import { blockBytes, decryptFields, type Cipher } from './ciphers.js';
import type { KeysAndMerchants, KsnOwner } from './lookup-results.js';
import { checkMessageMac } from './message-mac.js';
import type { DecryptedSwipe, DukptSwipe, NonDukptSwipe, ParsedSwipe } from './parsed-swipe.js';
import { decryptJoined, readingsOf, type Reading } from './readings.js';
import { SecretsCache } from './secrets-cache.js';
import { SwipeModels } from './swipe-model.js';

/** Finds a swipe's key and decrypts it. Nothing that is not card data gets past here. */
@Injectable()
export class SwipeDecryptor {
  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly models: SwipeModels,
    private readonly secrets: SecretsCache,
  ) {}

  async decryptDukpt(
    swipe: DukptSwipe,
    owner: KsnOwner | undefined,
    merchant: MerchantRecord,
    { usable, withdrawn }: Candidates,
  ): Promise<DecryptedSwipe> {
    const { ksn } = swipe;
    let refusal = withdrawn;
    for (const candidate of usable) {
      const { key, held } = candidate;
      const secrets = this.secrets.of(swipe, owner);
      if (held && owner && !this.secrets.isAuthentic(secrets, swipe, owner, held)) {
        const message = `The record of a key of ${owner.serial} was altered in the database, and is not used.`;
        refusal = conflict('record_altered', message);
        continue;
      }
      const initialKey = secrets.initialKey(key) ?? (await this.secrets.derive(secrets, key, ksn));
      const isAes = key.type === 'bdk-aes';
      const transactionKey = (isAes ? deriveAesTransactionKey : deriveTransactionKey)(initialKey, ksn);
      const mode = (held && owner?.trackCipher) ?? 'cbc';
      for (const reading of readingsOf(swipe, transactionKey, candidate, mode)) {
        const decrypted = tryReading(swipe, reading, this.models);
        if (!decrypted) continue;
        if (held && owner && swipe.holdsSessionId) {
          const accepted = this.secrets.sessionIds(secrets, owner).filter((id) => isCurrent(id, merchant));
          checkSession(swipe, owner, accepted, reading.key, reading.cipher);
        }
        const mac = checkMessageMac(swipe, initialKey);
        if (candidate.requiresMac && mac !== 'verified') {
          throw invalid('mac_mismatch', "The message's MAC is wrong: it was changed on the way. Read the card again.");
        }
        return { read: decrypted.read, fields: decrypted.fields, key, held, variant: reading.variant, mac };
      }
    }
    throw refusal ?? undecryptable();
  }

  decryptNonDukpt(swipe: NonDukptSwipe, merchant: MerchantRecord, records: KeysAndMerchants, attempt: Attempt) {
    return swipe.decrypt({
      db: this.db,
      merchant,
      records,
      attempt,
      cardOf: (plaintexts, rules) => cardOf(swipe, plaintexts, rules, this.models),
    });
  }
}

const isCurrent = ({ until }: SessionId, merchant: MerchantRecord) =>
  until === undefined || withinGrace(until, merchant);

function checkSession(
  { sessionId, holdsSessionId }: DukptSwipe,
  { serial }: KsnOwner,
  accepted: SessionId[],
  key: Buffer,
  cipher: Cipher,
) {
  if (accepted.length === 0 || accepted.some(({ id }) => id === anySessionId)) return;
  if (!sessionId) throw invalid('session_missing', `${serial} has a session ID, and this payload lacks it.`);
  if (!accepted.some(({ id }) => holdsSessionId?.(sessionId, Buffer.from(id, 'hex'), key, cipher))) {
    throw forbidden('session_mismatch', `The swipe's session ID is not that of ${serial}. Provision it again.`);
  }
}

function tryReading(swipe: DukptSwipe, reading: Reading, models: SwipeModels) {
  const { iv, maker, otherCuts } = swipe;
  const { key, cipher, mode, rules } = reading;
  const options = { mode, iv };
  const fits = (field: Buffer) => field.length % blockBytes[cipher] === 0;
  const isCard = (cut: Buffer) => fits(cut) && examineCardData(decryptFields(key, [cut], cipher, options), rules);
  const fields = otherCuts
    ? swipe.fields.map((field, at) => [field, ...(otherCuts[at] ?? [])].find(isCard) ?? field)
    : swipe.fields;
  if (!fields.every(fits)) return undefined;

  const plaintexts = reading.isJoined
    ? decryptJoined(reading, Buffer.concat(fields), (tracks) => examineCardData(tracks, rules) !== undefined)
    : decryptFields(key, fields, cipher, options);
  if (!plaintexts) return undefined;
  const read = cardOf(swipe, plaintexts, rules, models);
  if (read && maker && !hashesMatch(maker, plaintexts)) {
    throw invalid('hash_mismatch', 'The tracks do not have the hashes that the reader sent with them.');
  }
  return read && { read, fields };
}

/** A phone with no payment card gives wallet data and no track at all. */
function cardOf(
  { wallet, fields }: ParsedSwipe,
  plaintexts: Buffer[],
  rules: ExamineOptions,
  models: SwipeModels,
): ExaminedCard | undefined {
  if (wallet && fields.every((field) => field.length === 0)) {
    return { card: { tracks: {}, wallet }, masked: {}, firmTags: {}, isFirm: true };
  }
  const read = examineCardData(plaintexts, rules);
  if (!read || !isOneCard(read.card, models)) return undefined;
  if (wallet) read.card.wallet ??= wallet;
  return read;
}
