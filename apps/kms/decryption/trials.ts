/**
 * Whether an altered ciphertext still decrypts says something of its plaintext, and now and then a spoilt block passes
 * by chance. So a merchant may try only a few different ciphertexts under one KSN: with a masked token, to protect the
 * card number, and with any token under the PIN variant, to protect a PIN block.
 */
import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import { LRUCache } from 'lru-cache';
import { maskPan } from '#card';
import { toHex } from '#dukpt';
import type { Change } from '../audit/change.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { prepared, preparedRead } from '../database/statements.js';
import { forbidden, invalid } from '../problem.js';
import type { Attempt, Trial } from './attempt.js';
import type { Candidates } from './candidates.js';
import { blockBytes } from './ciphers.js';
import type { KsnOwner } from './lookup-results.js';
import type { DukptSwipe } from './parsed-swipe.js';
import { hasRestarted } from './replays.js';

/** The digests on record, by scope. */
type Tried = Map<string, Set<string>>;

/** Besides the first swipe that opens, whose digest is in `used_ksns`. Three tracks sent apart use two. */
const allowances = { masked: 5, revealing: 20 };
/** Different card numbers behind one masked number. */
const fingerprintAllowance = 20;
const keptDays = 90;
const oldest = `now() - interval '${keptDays} days'`;

const triedUnder = `
  SELECT wanted AS scope, encode(digest, 'hex') AS digest FROM unnest(string_to_array($1, ',')) AS wanted
  CROSS JOIN LATERAL (SELECT digest FROM swipe_trials WHERE scope = decode(wanted, 'hex') AND tried_at > ${oldest} OFFSET 0) t`;

const openedBefore = `
  SELECT FROM used_ksns WHERE key_id = ANY($1) AND ksn = decode($2, 'hex') AND trial_digest = decode($3, 'hex')`;

// Whoever adds rows removes more that have expired, so the table needs no other care.
const record = `
  WITH expired AS (
    DELETE FROM swipe_trials
    WHERE ctid = ANY(ARRAY(SELECT ctid FROM swipe_trials WHERE tried_at <= ${oldest} ORDER BY tried_at LIMIT $3))
  )
  INSERT INTO swipe_trials (scope, digest)
  SELECT decode(scope, 'hex'), decode(digest, 'hex')
  FROM unnest(string_to_array($1, ','), string_to_array($2, ',')) AS t(scope, digest)`;

async function readTried(db: Reader, scopes: string[]): Promise<Tried> {
  const tried: Tried = new Map();
  if (scopes.length === 0) return tried;
  const rows = await preparedRead<Pick<Trial, 'scope' | 'digest'>>(db, 'tried', triedUnder, [scopes.join()]);
  for (const { scope, digest } of rows) tried.set(scope, (tried.get(scope) ?? new Set<string>()).add(digest));
  return tried;
}

/** A reader's second lap has an allowance of its own. */
async function hasRoom(db: Reader, { allowance, twoLapKeys, ksn }: Trial, used: number): Promise<boolean> {
  if (used < allowance) return true;
  if (used < 2 * allowance) for (const keyId of twoLapKeys) if (await hasRestarted(db, keyId, ksn)) return true;
  return false;
}

/** What remains to a revealing token that is past its limit. */
function withoutPin({ usable }: Candidates): Candidates {
  const detail = `The swipe does not decrypt to card data. The PIN variant was not tried: too many different ciphertexts have been sent under this KSN.`;
  return {
    usable: usable.map((it) => ({ ...it, variants: it.variants.filter((variant) => variant !== 'pin') })),
    withdrawn: invalid('undecryptable', detail),
    risksPin: false,
  };
}

@Injectable()
export class Trials {
  /** Scopes that were found full. They are looked up before any key is used, so that the time taken tells nothing. */
  private readonly full = new LRUCache<string, true>({ max: 20_000 });

  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
  ) {}

  /** Gives the keys that may be tried, and sets the attempt's trial for `count`, which makes the final decision under a lock. */
  async admit(attempt: Attempt, swipe: DukptSwipe, owner: KsnOwner | undefined, found: Candidates) {
    const { merchant, reveal } = attempt.request.caller;
    // One block, such as a PIN block sent by mistake, never opens.
    if (swipe.fields.length === 1 && swipe.fields[0]?.length === blockBytes.tdes) return found;
    const ksn = toHex(swipe.ksn);
    const scope = this.digestOf(`swipe trials ${merchant} ${reveal} ${ksn}`);
    const { fields, otherCuts, iv, maker } = swipe;
    const hashes = maker?.hashes.map(({ field, offset, length, digest }) => [field, offset, length, toHex(digest)]);
    const ciphertexts = [...fields, ...(otherCuts?.flat() ?? [])].filter(({ length }) => length > 0).map(toHex);
    const trial: Trial = {
      scope,
      digest: this.digestOf(
        `swipe trial ${scope} ${ciphertexts.join()} ${iv ? toHex(iv) : ''} ${hashes?.join() ?? ''}`,
      ),
      ksn,
      allowance: reveal ? allowances.revealing : allowances.masked,
      twoLapKeys: owner?.rollover === 1 ? found.usable.flatMap(({ key, held }) => (held ? key.id : [])) : [],
      isFree: false,
    };
    if (!attempt.barred.has(trial.digest) && (!this.full.has(scope) || (await this.isAllowed(trial, found)))) {
      attempt.trial = trial;
      return found;
    }
    if (reveal) return withoutPin(found);
    throw forbidden(
      'too_many_attempts',
      'Too many different ciphertexts have been sent under this KSN by masked tokens. Read the card again.',
    );
  }

  /**
   * Whether a masked token may have this card's fingerprint from a swipe under a public key. Whoever knows that key can
   * encrypt each guess at the hidden digits and compare fingerprints, so only a few guesses are answered.
   */
  admitFingerprint(attempt: Attempt, pan: string): boolean {
    const scope = this.digestOf(`fingerprint trials ${attempt.request.caller.merchant} ${maskPan(pan)}`);
    const digest = this.digestOf(`fingerprint trial ${scope} ${pan}`);
    if (attempt.barred.has(digest)) return false;
    attempt.trial = { scope, digest, ksn: '', allowance: fingerprintAllowance, twoLapKeys: [], isFree: false };
    return true;
  }

  /** Takes the trail's lock, which puts the trials of all replicas in order, and reads them in the same trip. */
  async lock(change: Change, attempts: Attempt[]): Promise<Tried> {
    const scopes = new Set<string>();
    for (const { trial } of attempts) if (trial) scopes.add(trial.scope);
    const [, tried] = await Promise.all([change.lockHead(), readTried(change.db, [...scopes])]);
    return tried;
  }

  /** Records the new trials. Gives the digests of those past the limit; if there are any, the change must not commit. */
  async count(change: Change, attempts: Attempt[], tried: Tried): Promise<string[]> {
    const added: Trial[] = [];
    const past: string[] = [];
    const full = new Set<string>();
    for (const { trial, use } of attempts) {
      if (!trial || use?.recorded === 'earlier') continue;
      const { scope, digest } = trial;
      const digests = tried.get(scope) ?? new Set();
      if (digests.has(digest)) continue;
      if (full.has(scope) || !(await hasRoom(change.db, trial, digests.size))) {
        full.add(scope);
        past.push(digest);
      } else if (!trial.isFree && use?.recorded !== 'now') {
        tried.set(scope, digests.add(digest));
        added.push(trial);
      }
    }
    for (const scope of full) this.full.set(scope, true);
    if (added.length > 0 && past.length === 0) {
      const values = [
        added.map(({ scope }) => scope).join(),
        added.map(({ digest }) => digest).join(),
        added.length + 100,
      ];
      change.pipeline(prepared(change.db, 'record trials', record, values));
    }
    return past;
  }

  private async isAllowed(trial: Trial, { usable }: Candidates): Promise<boolean> {
    const { db } = this;
    const { scope, digest, ksn } = trial;
    const digests = (await readTried(db, [scope])).get(scope) ?? new Set();
    if (digests.has(digest) || (await hasRoom(db, trial, digests.size))) return true;
    const keyIds = usable.map(({ key }) => key.id);
    return (await preparedRead(db, 'opened before', openedBefore, [keyIds, ksn, digest])).length > 0;
  }

  private digestOf(text: string): string {
    return this.custody.keyring.fingerprint(Buffer.from(text, 'latin1')).toString('hex', 0, 12);
  }
}
