import type { KeyObject } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { ArchivedRange, Checkpoint, Verification } from '#api';
import { invalid } from '../problem.js';
import { archiveDetail, archivedKind, archiveFormat, LinesDigest, rangeOf } from './archive-format.js';
import {
  checkpointStatement,
  eventStatement,
  genesis,
  exportLine,
  hashedText,
  hashOf,
  isWellFormed,
  mayBeUnsigned,
  type StoredEvent,
} from './chain.js';
import { acceptanceStatement, handover, handoverDetail, rawKeyOf, signedBy } from './handover.js';

export function requireKnownFormat(format: number): void {
  if (format > archiveFormat) {
    throw invalid('newer_data', `Audit format ${format} is from a newer release of Keyroom. Upgrade to read it.`);
  }
}

export function isGenuine(record: Checkpoint, keys: KeyObject[]): boolean {
  requireKnownFormat(record.format);
  return keys.some((key) => signedBy(key, checkpointStatement(record), record.signature));
}

export interface ChainTerms {
  /** Those that the trail is said to have had, oldest first. Its handover events must agree. */
  keys?: KeyObject[];
  /** A checkpoint that the trail must pass through. */
  earlier?: Checkpoint;
  /** Where to go on from. The caller vouches for this point, and for `keys`, which start with the key in force there. */
  start?: Position;
  /** The ranges whose decryptions are said to be in archives, oldest first. Later events must confirm each. */
  archives?: ArchivedRange[];
}

export type Position = Pick<Checkpoint, 'events' | 'hash'>;

/** Checks events one at a time, in constant memory. After the first fault it ignores the rest. */
export class ChainVerifier {
  private seq = 0;
  private hash = genesis;
  private time = '';
  /** The key that must sign the next event. */
  private key: KeyObject;
  /** Whether the chain has reached the trusted key. Until then, the signatures prove nothing. */
  private anchored: boolean;
  private readonly laterKeys: KeyObject[];
  /** The last event that a signature covers. */
  private lastSigned = 0;
  /** The first event since then that cannot have been written while sealed, and so needs a signature. */
  private firstUnsigned: number | undefined;
  private fault: Verification['firstBad'] = null;
  private readonly checkpoints: Position[] = [];
  private readonly keys: KeyObject[];
  private readonly archives: ArchivedRange[];
  /** How many of them the chain has passed, and how many of those an event has confirmed. */
  private passed = 0;
  private confirmed = 0;
  /** Of the events that were kept in the range that the chain is in. */
  private kept = new LinesDigest();
  /** The events that handed the key over. */
  readonly handovers: number[] = [];

  constructor(
    private readonly trusted: KeyObject,
    { keys = [trusted], earlier, start, archives = [] }: ChainTerms = {},
  ) {
    [this.keys, this.archives] = [keys, archives];
    [this.key = trusted, ...this.laterKeys] = keys;
    this.anchored = start !== undefined || this.key.equals(trusted);
    if (start) [this.seq, this.hash, this.lastSigned] = [start.events, start.hash, start.events];
    if (earlier && !this.expect(earlier)) {
      throw invalid(
        'bad_checkpoint',
        'The checkpoint was not signed with a key of this trail. It has been altered, it is from another ' +
          'installation, or the trail was rolled back to before its key was handed over.',
      );
    }
    if (earlier && this.isArchived(earlier.events)) {
      throw invalid(
        'checkpoint_archived',
        `The checkpoint is at event ${earlier.events}, which has been archived. Give its archive too, with --archive.`,
      );
    }
  }

  get failed(): boolean {
    return this.fault !== null;
  }

  get head(): Position {
    return { events: this.seq, hash: this.hash };
  }

  /** Requires the trail to pass through a checkpoint. False, with nothing required, if it is not genuine. */
  expect(checkpoint: Checkpoint): boolean {
    const genuine = isGenuine(checkpoint, [this.trusted, ...this.keys]);
    if (genuine) this.require(checkpoint);
    return genuine;
  }

  /** Requires the trail to pass through a point, unless that is inside an archive. */
  require(position: Position): void {
    if (!this.isArchived(position.events)) this.checkpoints.push(position);
  }

  /** Reports a fault at the next event, or at an earlier one. */
  fail(reason: string, seq = this.seq + 1): void {
    this.fault ??= { seq, reason };
  }

  /** Reports a fault in how the trail ends. Events before it that lack their signature are not sound either. */
  failAtEnd(reason: string, seq = this.seq + 1): void {
    if (this.firstUnsigned !== undefined && this.firstUnsigned < seq)
      this.fail(`no signature vouches for it, and ${reason}`, this.firstUnsigned);
    else this.fail(reason, seq);
  }

  add(event: StoredEvent): void {
    const range = this.passArchivesBefore(event.seq);
    if (this.fault) return;
    if (range) return this.addKept(event);
    if (event.seq !== this.seq + 1)
      return this.fail(`it is missing or out of order: event ${event.seq} is in its place`);
    if (hashOf(hashedText(event)) !== event.hash) return this.fail('its content does not match its hash');
    if (event.prev !== this.hash) {
      return this.fail('it and the next event do not link up', Math.min(this.lastSigned + 1, this.seq) || 1);
    }
    if (!isWellFormed(event)) return this.fail('its time, outcome or detail is not in the form that events have');
    if (event.time < this.time) return this.fail('its time is before that of the event before it');
    if (!mayBeUnsigned(event)) this.firstUnsigned ??= event.seq;
    if (event.signature !== null || event.signs !== null) this.checkSignature(event);
    this.follow(event);
    this.compareCheckpoints(event.seq, event.hash);
    if (!this.fault) ({ seq: this.seq, hash: this.hash, time: this.time } = event);
  }

  /** Checks the signed record that ends an export. */
  close(closing: Checkpoint): void {
    const { events, hash } = closing;
    if (!isGenuine(closing, [this.key])) this.failAtEnd("the closing record's signature is wrong");
    else if (events > this.seq) this.failAtEnd(`events are missing: the closing record counts ${events}`);
    else if (events < this.seq) this.failAtEnd(`the closing record counts only ${events} events`, events + 1);
    else if (hash !== this.hash) {
      this.failAtEnd('the closing record has another last hash', Math.min(this.lastSigned + 1, this.seq) || 1);
    }
  }

  result(): Verification {
    const unconfirmed = this.archives[this.confirmed];
    if (this.firstUnsigned !== undefined) this.fail('no signature vouches for it', this.firstUnsigned);
    if (unconfirmed) this.fail('it is said to be archived, and no later event records that', unconfirmed.first);
    for (const { events } of this.checkpoints) {
      if (this.seq < events)
        this.fail(`it is missing: the checkpoint saw ${events} events, so the trail was rolled back`);
    }
    if (!this.anchored)
      this.fail('the trail is never handed over to this key: it was rewritten, or this is another key', 1);
    if (this.laterKeys.length > 0) this.fail('it is missing: the trail ends before the handover to its newest key');
    const archives = this.archives.length > 0 ? { archives: this.archives.map(rangeOf) } : {};
    if (!this.fault) return { ok: true, events: this.seq, firstBad: null, ...archives };
    const sound = Math.min(this.fault.seq, unconfirmed?.first ?? Infinity) - 1;
    return { ok: false, events: this.anchored ? sound : 0, firstBad: this.fault };
  }

  private isArchived(seq: number): boolean {
    return this.archives.some(({ first, last }) => seq >= first && seq < last);
  }

  private compareCheckpoints(seq: number, seen: string): void {
    if (this.checkpoints.some(({ events, hash }) => events === seq && hash !== seen)) {
      this.fail('it is not the event that the checkpoint saw: the trail was rolled back and continued', seq);
    }
  }

  /** Moves the chain to the end of each range that ends before this event. Gives the range that the event is in. */
  private passArchivesBefore(seq: number): ArchivedRange | undefined {
    for (let range; !this.fault && (range = this.archives[this.passed]); this.passed++) {
      if (range.first !== this.seq + 1 || range.last < range.first) this.fail('the archives do not join up here');
      if (!(seq > range.last)) return range;
      if (this.kept.value !== range.keptSha256) {
        this.fail(
          `an event that was kept when events ${range.first} to ${range.last} were archived is altered or missing`,
        );
      }
      this.compareCheckpoints(range.last, range.hash);
      [this.seq, this.hash, this.lastSigned, this.kept] = [range.last, range.hash, range.last, new LinesDigest()];
    }
    return undefined;
  }

  /** Its neighbours are gone, so the digest of its range vouches for it, and the chain does not. */
  private addKept(event: StoredEvent): void {
    if (hashOf(hashedText(event)) !== event.hash || !isWellFormed(event)) {
      return this.fail('its content does not match its hash', Math.max(this.seq + 1, event.seq || 0));
    }
    this.kept.add(exportLine(event));
    this.follow(event);
  }

  private follow(event: StoredEvent): void {
    if (this.fault) return;
    if (event.kind === handover.kind) this.followHandover(event);
    const claimed = this.archives[this.confirmed];
    if (event.kind !== archivedKind || !claimed || this.confirmed >= this.passed) return;
    const recorded = archiveDetail(event.detail);
    if (recorded && isDeepStrictEqual(rangeOf(recorded), rangeOf(claimed))) this.confirmed++;
  }

  /** The outgoing key has signed the event, and the next key must have accepted the history before it. */
  private followHandover({ seq, prev, detail, signature }: StoredEvent): void {
    if (signature === null) return this.fail('it hands the audit key over, and is not signed');
    const next = this.laterKeys.shift();
    const terms = handoverDetail.safeParse(JSON.parse(detail)).data;
    if (!next || terms?.previous !== rawKeyOf(this.key) || terms.next !== rawKeyOf(next)) {
      return this.fail('it hands over to a key that is not the next key of this trail');
    }
    if (!signedBy(next, acceptanceStatement(seq, prev, terms.previous, terms.next), terms.acceptance)) {
      return this.fail('the next key did not accept this history: it was rewritten with a retired key');
    }
    this.key = next;
    this.handovers.push(seq);
    this.anchored ||= next.equals(this.trusted);
  }

  private checkSignature(event: StoredEvent): void {
    const first = event.seq - (event.signs ?? 1) + 1;
    if (!signedBy(this.key, eventStatement(event), event.signature)) {
      const from = Math.max(1, Math.min(this.firstUnsigned ?? event.seq, event.seq));
      this.fail(`the signature on event ${event.seq} is wrong: the trail was rewritten, or this is another key`, from);
    } else if (this.firstUnsigned !== undefined && this.firstUnsigned < first)
      this.fail('no signature vouches for it', this.firstUnsigned);
    this.lastSigned = event.seq;
    this.firstUnsigned = undefined;
  }
}
