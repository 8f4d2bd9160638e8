import { initialKsn } from '#dukpt';
import { commands, readKeyTest, readSecurityStatus, type Command, type SecurityStatus, type Slot } from '#protocol';
import { interruption } from '../../runs/interruptions.js';
import {
  acked,
  awaitingAnswer,
  exchange,
  failure,
  unbroken,
  type ReaderCommand,
  type Replies,
  type Script,
} from '../../runs/script.js';
import type { KeyProof } from './dukpt-proofs.js';
import type { OpenedChallenge } from './operations/host-keys.js';
import { ask } from './operations/index.js';
import { isAck, unacknowledged } from './replies.js';

const swapped = () => interruption('reader_swapped');

/** Builds the commands that answer a challenge. */
type Signer = (trust: OpenedChallenge) => Script<Command[]>;

/** What goes with the answer to a challenge. */
interface FollowUp {
  /** Sent only if the answer is acknowledged. */
  then?: ReaderCommand[];
  /** As for `finish`. */
  closing?: boolean;
}

/** The reader's refusal of an answer, and the replies to what followed it. */
interface Answered {
  fault: Error | undefined;
  replies: Replies;
}

const getChallenge = () => awaitingAnswer(commands.challenge());

/** From replies that end with that to `90 06`, which is missing if the slot could not be selected. */
function proofIn(replies: Replies): KeyProof | undefined {
  const reply = replies.at(-1);
  const test = reply && readKeyTest(reply);
  return test?.ok ? test : undefined;
}

/** Talks to one identified reader, making sure around each exchange that it is still that one. */
export class IdentifiedReader {
  /** The host key that the reader trusts, once that is known. */
  hostKey = '';
  /**
   * Whether to ask for the serial number between a challenge and its command, so that a reader that was swapped in
   * never sees the command. The manual does not say that a challenge survives this, so a refusal turns it off.
   */
  checksAfterChallenge = true;
  /** A challenge that nothing has followed. */
  private unspent: OpenedChallenge | undefined;

  constructor(
    /** Its serial number, or without one, its initial KSN. */
    readonly serial: string,
    readonly firmware: string,
    public status: SecurityStatus,
    private readonly serialReply: Buffer,
    /** Set when there is no serial number, so that only a slot's KSN tells this reader from the next. */
    private readonly identity?: { slot: Slot; ksn: Buffer },
  ) {}

  send(...outgoing: ReaderCommand[]): Script<Replies> {
    return this.sendChecked(outgoing, false);
  }

  /** As `send`, for a step's last commands if all goes well. The next step starts before their replies are in. */
  finish(...outgoing: ReaderCommand[]): Script<Replies> {
    return this.sendChecked(outgoing, true);
  }

  /** Finishes with commands that must all be acknowledged. */
  *finishAcked(...list: ReaderCommand[]): Script {
    yield* this.finish(...list.map(acked));
  }

  /** Sends commands whose last one always gets a reply, and returns that. */
  *read(...outgoing: ReaderCommand[]): Script<Buffer> {
    return (yield* this.send(...outgoing)).at(-1) ?? Buffer.alloc(0);
  }

  /** Sends commands that may be refused. When a signed command is likely to be next, `willSign` fetches its challenge in the same exchange. */
  *trySend(outgoing: ReaderCommand[], { willSign = false } = {}): Script<Replies> {
    const replies = yield* this.exchange(willSign ? [...outgoing, getChallenge()] : outgoing);
    const challenge = replies[outgoing.length];
    if (challenge) yield* this.open(challenge, [this.hostKey]);
    return replies.slice(0, outgoing.length);
  }

  /** Nothing for slot 1 in rollover mode 1 if it is selected already, as that mode may know no selecting. */
  select(slot: Slot): ReaderCommand[] {
    const { status } = this;
    if (slot === 2) status.slot = 2;
    return status.rollover === 1 && status.slot === 1 ? [] : [acked(commands.selectSlot(slot))];
  }

  /** Sets the rollover mode and reads the status. Nothing says that a key outlives that, so slot 1 is tested again. */
  *setRollover(command: Command, { willSign }: { willSign: boolean }): Script<KeyProof | undefined> {
    const set = [acked(command), commands.securityStatus()];
    const test = this.status.slots[0] === 'active' ? [commands.selectSlot(1), commands.keyTest()] : [];
    yield* this.checkKsn();
    const replies = yield* this.trySend([...set, ...test], { willSign });
    const fault = unacknowledged(set, replies);
    if (fault) throw fault;
    this.status = readSecurityStatus(replies[1] ?? Buffer.alloc(0));
    return test.length > 0 && (isAck(replies[2]) || this.status.slot === 1) ? proofIn(replies) : undefined;
  }

  /** Selects a slot and runs `90 06`. Undefined if the slot has no key to use. */
  *testSlot(slot: Slot, options?: { willSign: boolean }): Script<KeyProof | undefined> {
    const proof = proofIn(yield* this.trySend([...this.select(slot), commands.keyTest()], options));
    if (proof && slot === this.identity?.slot && !initialKsn(proof.ksn).equals(this.identity.ksn)) throw swapped();
    return proof;
  }

  /** Loads a slot with a signed key, and tests it. */
  *loadSlot(
    slot: Slot,
    sign: (trust: OpenedChallenge) => Script<Buffer>,
    closing: boolean,
  ): Script<KeyProof | undefined> {
    const load = function* (trust: OpenedChallenge): Script<Command[]> {
      return [commands.loadKey(yield* sign(trust))];
    };
    const identity = slot === this.identity?.slot ? this.identity : undefined;
    const then = [...this.select(slot), commands.keyTest()];
    const { fault, replies } = yield* this.trySigned(load, { then, closing: closing && !identity });
    if (fault) throw fault;
    const proof = proofIn(replies);
    // A KSN may change with its key. Another reader gains nothing by this: its KSN or its host key would be refused.
    if (proof && identity) identity.ksn = initialKsn(proof.ksn);
    return proof;
  }

  /** Gets a fresh challenge, and finds which of these host keys it was made for. */
  *challenge(candidates: string[]): Script<OpenedChallenge | undefined> {
    return yield* this.open(yield* this.read(getChallenge()), candidates);
  }

  /** Sends commands that are signed over a fresh challenge. */
  *sendSigned(sign: Signer, followUp?: Pick<FollowUp, 'closing'>): Script {
    const { fault } = yield* this.trySigned(sign, followUp);
    if (fault) throw fault;
  }

  /** Sends signed commands that may change the host key, and whatever the reader answers, gets a new challenge. */
  *challengeAfter(sign: Signer, candidates: string[]): Script<OpenedChallenge | undefined> {
    const [reply] = (yield* this.trySigned(sign, { then: [getChallenge()] })).replies;
    return yield* reply ? this.open(reply, candidates) : this.challenge(candidates);
  }

  /** As `sendSigned`, but returns the reader's refusal. */
  trySigned(sign: Signer, followUp?: FollowUp): Script<Answered> {
    return this.tryAnswer(() => this.signOverChallenge(sign), followUp);
  }

  /** Sends commands that answer a challenge, which `prepare` fetches. */
  *tryAnswer(prepare: () => Script<Command[]>, { then = [], closing = false }: FollowUp = {}): Script<Answered> {
    for (;;) {
      const checks = this.checksAfterChallenge;
      const answer = unbroken((yield* prepare()).map(acked), { fromBefore: !checks });
      if (checks) yield* this.checkKsn();
      const replies = yield* this.exchange([...answer, ...then], closing);
      const fault = unacknowledged(answer, replies);
      if (!fault || !checks) return { fault, replies: replies.slice(answer.length) };
      this.checksAfterChallenge = false;
    }
  }

  private *sendChecked(outgoing: ReaderCommand[], closing: boolean): Script<Replies> {
    yield* this.checkKsn();
    const replies = yield* this.exchange(outgoing, closing);
    const fault = unacknowledged(outgoing, replies);
    if (fault) throw fault;
    return replies;
  }

  private *exchange(outgoing: ReaderCommand[], closing = false): Script<Replies> {
    this.unspent = undefined;
    const replies = yield* exchange(outgoing, this.serialReply, { closing: closing && !this.identity });
    // These replies are about to go on record as this reader's.
    if (closing) yield* this.checkKsn();
    return replies;
  }

  private *open(reply: Buffer, candidates: string[]): Script<OpenedChallenge | undefined> {
    return (this.unspent = yield* ask('openChallenge', { reply, candidates }));
  }

  private *signOverChallenge(sign: Signer): Script<Command[]> {
    const trust = this.unspent ?? (yield* this.challenge([this.hostKey]));
    if (!trust) throw failure('host_key_changed', 'The reader stopped answering under its host key. Run it again.');
    return yield* sign(trust);
  }

  private *checkKsn(): Script {
    if (this.identity && !(yield* this.testSlot(this.identity.slot))) throw swapped();
  }
}
