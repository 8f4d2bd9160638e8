import { hash } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import { decryptItem, type Decryption, type Reencryption } from '#api';
import { counterOf, toHex, transactionsLeft } from '#dukpt';
import { AuthenticationService, unauthenticated } from '../access/authentication.service.js';
import { AlertRaiser } from '../alerts/alert-raiser.js';
import type { Change } from '../audit/change.js';
import { largestGroup } from '../audit/groups.js';
import { system, Trail } from '../audit/trail.js';
import { changedBetween, touches } from '../audit/withdrawals.js';
import { Custody } from '../custody/custody.js';
import { ProcessorKeys } from '../custody/processor-keys.js';
import type { Reader } from '../database/access.js';
import { InjectionRecord } from '../database/entities/injection.entity.js';
import type { MerchantRecord } from '../database/entities/merchant.entity.js';
import { fewTransactions } from '../devices/counters.js';
import { checked, type In } from '../http/routing.js';
import { requireActive } from '../keys/keys.js';
import { conflict, forbidden, invalid, notFound, unavailable } from '../problem.js';
import { Turn } from '../turn.js';
import { WebhooksService } from '../webhooks/webhooks.service.js';
import { maskedView, panOf, wholeView } from './answers.js';
import { Attempt, type DecryptRequest, type Outcome } from './attempt.js';
import { findCandidates } from './candidates.js';
import { DeviceLookup } from './device-lookup.js';
import type { KeysAndMerchants, KsnOwner } from './lookup-results.js';
import { OneAtATime, type Place } from './one-at-a-time.js';
import type { DecryptedSwipe, DukptSwipe, ParsedSwipe } from './parsed-swipe.js';
import { checkReference } from './reference.js';
import { detectReplays, summarise, type Use } from './replays.js';
import { findClearCards, signsOf } from './signs.js';
import { SwipeDecryptor } from './swipe-decryptor.js';
import { SwipeModels } from './swipe-model.js';
import { SwipeParser } from './swipe-parser.js';
import { Trials } from './trials.js';

/** The group's work rested on something that its commit found to be out of date. */
class Outdated extends Error {}

/** The same, of a group of several merchants. Try each one's requests apart, so that none can keep the others out. */
export class MixedGroupOutdated extends Error {}

/** What a group's earlier rounds have found must be refused: digests of trials, and IDs of tokens. */
interface Refused {
  trials: Set<string>;
  callers: Set<string>;
}

/** No counter below this leaves a TDES key with few transactions, so most swipes need no counting. */
const earliestLowCounter = 0x18_0000;
/** Items are parsed, looked up and opened this many at a time, so that their garbage is collected while it is young. */
const sliceSize = 200;
/** The length of re-encrypted JSON would tell a masked caller the lengths of tags, which they can set to hidden digits. */
const jsonLengthStep = 256;
const fingerprintWithheld =
  'The fingerprint is withheld: masked tokens have sent too many RSA swipes of different cards with this masked number.';

/** Decrypts a group of requests, and commits an event for every item before any answer is given. */
@Injectable()
export class DecryptionService {
  /** Large groups ask for the trail's lock one at a time, so that a payment never queues for it behind several. */
  private readonly largeCommits = new OneAtATime();

  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly parser: SwipeParser,
    private readonly models: SwipeModels,
    private readonly devices: DeviceLookup,
    private readonly swipes: SwipeDecryptor,
    private readonly trials: Trials,
    private readonly custody: Custody,
    private readonly processorKeys: ProcessorKeys,
    private readonly authenticator: AuthenticationService,
    private readonly webhooks: WebhooksService,
    private readonly alerts: AlertRaiser,
    private readonly trail: Trail,
  ) {}

  /** The outcomes of all items of all requests, in order. */
  async decrypt(requests: DecryptRequest[]): Promise<Outcome[]> {
    // The commit checks the group's tokens, and the keys, devices and merchants that it used. If one of them has
    // changed, the work is thrown away and done again. The same happens if a trial is past its limit, since that swipe
    // must leave no trace of whether it decrypted.
    const refused: Refused = { trials: new Set(), callers: new Set() };
    for (let round = 0; round < 10; round++) {
      const attempts = requests.flatMap((request) =>
        request.items.map((_, at) => new Attempt(request, at, refused.trials)),
      );
      const records = await this.decryptAll(attempts.slice(0, sliceSize), refused);
      for (let at = sliceSize; at < attempts.length; at += sliceSize) {
        await this.decryptAll(attempts.slice(at, at + sliceSize), refused);
      }
      const place = this.largeCommits.place();
      try {
        await this.trail.change(system, (change) => this.commit(change, attempts, records, refused, place));
        return attempts.map(({ outcome }) => outcome);
      } catch (error) {
        if (!(error instanceof Outdated)) throw error;
        if (requests.some(({ caller }) => caller.merchant !== requests[0]?.caller.merchant))
          throw new MixedGroupOutdated();
      } finally {
        place.leave();
      }
    }
    throw unavailable('overloaded', 'Keys and devices are changing too fast to decrypt against. Try again.');
  }

  private async decryptAll(attempts: Attempt[], refused: Refused): Promise<KeysAndMerchants> {
    const turn = new Turn();
    const swipes: (ParsedSwipe | undefined)[] = [];
    for (const attempt of attempts) {
      if (turn.isOver) await turn.next();
      swipes.push(parse(attempt, this.parser));
    }
    const { records, owners } = await this.devices.lookUp(swipes.map((it) => (it?.ksn ? it.initialKsnHex : undefined)));
    turn.restart();
    for (const [at, attempt] of attempts.entries()) {
      if (turn.isOver) await turn.next();
      const swipe = swipes[at];
      try {
        if (refused.callers.has(attempt.request.caller.id)) throw unauthenticated();
        if (swipe) await this.decryptOne(attempt, swipe, owners[at], records);
      } catch (error) {
        attempt.refuse(error);
      }
    }
    await findClearCards(this.db, attempts);
    return records;
  }

  private async decryptOne(
    attempt: Attempt,
    swipe: ParsedSwipe,
    owner: KsnOwner | undefined,
    records: KeysAndMerchants,
  ) {
    const { caller, passOn } = attempt.request;
    const merchant = records.merchants.get(caller.merchant ?? '');
    if (!merchant) throw forbidden('forbidden', 'The token belongs to no merchant.');
    const decrypted = await (swipe.ksn
      ? this.decryptDukpt(attempt, swipe, owner, merchant, records)
      : this.swipes.decryptNonDukpt(swipe, merchant, records, attempt));
    const counted = swipe.ksn && counterOf(swipe.ksn) >= earliestLowCounter;
    const left = counted ? transactionsLeft(swipe.ksn) : Infinity;

    const answer = passOn
      ? await this.reencrypt(attempt, decrypted, passOn, merchant, records)
      : answerOf(attempt, swipe, decrypted, left, this.models);
    const pan = panOf(decrypted.read.card, this.models);
    const fingerprint = pan === undefined ? null : this.custody.keyring.cardFingerprint(merchant.name, pan);
    // A number that is withheld could have been put together from a few hidden digits, which would be quick to guess.
    if (pan !== undefined && answer.card.maskedPan !== null) {
      if (caller.reveal || swipe.ksn || this.trials.admitFingerprint(attempt, pan)) answer.fingerprint = fingerprint;
      else if ('format' in answer) (answer.warnings ??= []).push(fingerprintWithheld);
    }
    if (decrypted.mac) answer.mac = decrypted.mac;
    attempt.answer = answer;
    attempt.key = decrypted.key;
    attempt.use = useOf(attempt, decrypted, owner, fingerprint);
    if (left < fewTransactions && decrypted.held?.runningLow === false) {
      decrypted.held.runningLow = true;
      attempt.runningLow = { held: decrypted.held, left };
    }
  }

  private async decryptDukpt(
    attempt: Attempt,
    swipe: DukptSwipe,
    owner: KsnOwner | undefined,
    merchant: MerchantRecord,
    records: KeysAndMerchants,
  ): Promise<DecryptedSwipe> {
    const { reveal } = attempt.request.caller;
    // With an IV of its own choosing, a caller could move hidden digits into view.
    if (swipe.iv && !reveal) throw forbidden('iv_not_allowed', 'Only a token that sees card numbers may set an IV.');
    swipe.allowsEcb = reveal;
    if (owner?.merchant === merchant.name) {
      attempt.device = owner.serial;
      attempt.isUnexpected = owner.shouldBeIdle;
    }
    const found = findCandidates(swipe, owner, merchant, records, this.custody.production);
    if (reveal && !found.risksPin) return this.swipes.decryptDukpt(swipe, owner, merchant, found);

    const allowed = await this.trials.admit(attempt, swipe, owner, found);
    const decrypted = await this.swipes.decryptDukpt(swipe, owner, merchant, allowed);
    if (reveal && decrypted.variant !== 'pin') attempt.trial = undefined;
    else if (reveal && attempt.trial) attempt.trial.isFree = decrypted.read.isFirm;
    return decrypted;
  }

  private async reencrypt(
    { device, ksn, reference, request }: Attempt,
    decrypted: DecryptedSwipe,
    { to, content }: NonNullable<DecryptRequest['passOn']>,
    merchant: MerchantRecord,
    { keys }: KeysAndMerchants,
  ): Promise<Reencryption> {
    const key = keys.get(to);
    if (!key?.grants.some((grant) => grant.merchant === merchant.name)) throw notFound('key', to);
    const { read } = decrypted;
    const { reveal } = request.caller;
    let text = contentOf(decrypted, content, this.models);
    if (content === 'json' && !reveal && !read.isFirm) {
      text = text.padEnd(Math.ceil(text.length / jsonLengthStep) * jsonLengthStep);
    }
    const reencrypted = await this.processorKeys.encrypt(requireActive(key, 'data-aes', 'data-tdes'), text);
    const { maskedPan, expiry, serviceCode, luhnValid } = (
      reveal ? wholeView(read.card, this.models) : maskedView(read, this.models)
    ).card;
    const card = { maskedPan, expiry, serviceCode, luhnValid };
    return { card, fingerprint: null, reference, device, ksn, replay: false, ...reencrypted };
  }

  private async commit(
    change: Change,
    attempts: Attempt[],
    { epoch, merchants }: KeysAndMerchants,
    refused: Refused,
    place: Place,
  ) {
    const uses: Use[] = [];
    for (const { use } of attempts) if (use) uses.push(use);
    // The trail's lock comes last of all locks. It is asked for in the same trip, unless another may yet be needed, or
    // there are so many events that others should not wait while they are packed.
    const isLarge = attempts.length > largestGroup;
    const locksAtOnce = !isLarge && !attempts.some(({ use, runningLow }) => runningLow ?? use?.hasSecondLap);
    const callers = [...new Set(attempts.map(({ request }) => request.caller.id))].filter(
      (id) => !refused.callers.has(id),
    );
    const lock = () =>
      Promise.all([this.trials.lock(change, attempts), this.authenticator.withdrawnAmong(change.db, callers)]);
    const [, locked] = await Promise.all([detectReplays(change.db, uses), locksAtOnce && lock()]);

    for (const attempt of attempts) {
      const { caller } = attempt.request;
      if (attempt.use?.replay && merchants.get(caller.merchant ?? '')?.replay === 'refuse') {
        attempt.refuse(
          conflict('replay', 'This KSN has been decrypted before. To retry safely, send an Idempotency-Key.'),
        );
      }
      change.record(attempt.event, caller);
      if (attempt.runningLow) await this.warnOnce(change, attempt, attempt.runningLow);
    }
    if (isLarge) await change.pack().then(() => place.enter());
    const [tried, withdrawn] = locked || (await lock());
    const pastLimit = await this.trials.count(change, attempts, tried);
    for (const digest of pastLimit) refused.trials.add(digest);
    for (const id of withdrawn) refused.callers.add(id);
    if (pastLimit.length + withdrawn.length > 0) throw new Outdated();
    const changed = await changedBetween(change.db, epoch, (await change.lockHead()).epoch);
    if (changed.size > 0 && attempts.some((attempt) => touches(changed, attempt.used))) throw new Outdated();
    await this.alerts.notice(change, signsOf(attempts));
  }

  private async warnOnce(change: Change, { key, device, request }: Attempt, low: NonNullable<Attempt['runningLow']>) {
    const { id, slot } = low.held;
    if (!(await change.db.update(InjectionRecord, { id, runningLow: false }, { runningLow: true })).affected) return;
    const detail = { slot, transactionsLeft: low.left };
    const { merchant } = request.caller;
    await this.webhooks.announce(change, { kind: 'device.counter-low', device, merchant, key, detail });
  }
}

function parse(attempt: Attempt, parser: SwipeParser): ParsedSwipe | undefined {
  try {
    const item = checked(decryptItem, attempt.request.items[attempt.position]);
    if (item.reference !== undefined) attempt.reference = checkReference(item.reference);
    const swipe = parser.parse(item);
    attempt.format = swipe.format;
    attempt.ksn = swipe.ksn && toHex(swipe.ksn);
    return swipe;
  } catch (error) {
    return attempt.refuse(error);
  }
}

const shortDigest = (content: Buffer | string) => hash('sha256', content).slice(0, 24);

function useOf(
  { request, position, ksn, trial }: Attempt,
  decrypted: DecryptedSwipe,
  owner: KsnOwner | undefined,
  fingerprint: string | null,
): Use | undefined {
  if (ksn === undefined) return undefined;
  const { caller, idempotencyKey } = request;
  return {
    keyId: decrypted.key.id,
    ksn,
    swipeDigest: shortDigest(Buffer.concat(decrypted.fields)),
    retryDigest: idempotencyKey ? shortDigest(JSON.stringify([caller.merchant, idempotencyKey, position])) : '',
    trialDigest: trial?.digest ?? '',
    hasSecondLap: decrypted.held !== undefined && owner?.rollover === 1,
    content: summarise(decrypted.read.card, fingerprint),
    replay: false,
    conflicts: false,
    recorded: undefined,
  };
}

function answerOf(
  { request, device, ksn, reference }: Attempt,
  { format }: ParsedSwipe,
  { read, mac }: DecryptedSwipe,
  left: number,
  models: SwipeModels,
): Decryption {
  const { card, tracks, emv, wallet } = request.caller.reveal ? wholeView(read.card, models) : maskedView(read, models);
  let warnings =
    left < fewTransactions ? [`This key has ${left} transactions left. Plan to re-key the reader.`] : undefined;
  if (card.maskedPan === null && read.card.pan !== undefined) {
    const why =
      'The masked number is withheld, since hidden digits could have been moved into it. So is the fingerprint.';
    warnings = [...(warnings ?? []), `${why} Re-encryption carries the whole card.`];
  }
  if (mac === 'mismatch') (warnings ??= []).push("The message's MAC is wrong. It may have been changed on the way.");
  return { card, fingerprint: null, reference, tracks, emv, wallet, format, device, ksn, replay: false, warnings };
}

function contentOf(
  { read: { card } }: DecryptedSwipe,
  content: In<'reencrypt'>['content'],
  models: SwipeModels,
): string {
  const view = wholeView(card, models);
  const text = content === 'json' ? JSON.stringify(view) : content === 'pan' ? view.card.pan : card.tracks[content];
  if (text === undefined) throw invalid('content_missing', `This swipe has no ${content}.`);
  return text;
}
