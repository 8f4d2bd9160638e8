/**
 * How decryption events are stored: those of one commit share compressed rows of `audit_groups`. A row keeps the hash
 * before its first event and the hash of its last, and the others are computed again on reading.
 */
import { crc32, deflateRawSync, inflateRawSync } from 'node:zlib';
import { z } from 'zod';
import { hashedText, hashOf, isCanonical, type StoredEvent } from './chain.js';

/** Showing one event takes hashing its whole group, so groups are small. */
export const largestGroup = 64;
/** A stretch of the labels' index is 2 to this power of events. The migration has the same number. */
export const stretchBits = 18;

export const isDecryption = ({ kind }: { kind: string }) => kind.startsWith('card.');

/** What is known of an event before its place in the chain is. */
export const members = [
  'kind',
  'outcome',
  'actor',
  'station',
  'device',
  'key',
  'kcv',
  'merchant',
  'batch',
  'requestId',
  'detail',
] as const;
export type Draft = Pick<StoredEvent, (typeof members)[number]>;

/** Lets a group of one event compress too. It is part of the stored format, so it never changes. */
const dictionary = Buffer.from(
  String.raw`"card.reencrypted"{\"code\":\"undecryptable\",\"mac\":\"verified\",\"reference\":\"\",\"to\":\"\",\"toKcv\":` +
    String.raw`"card.refused","refused",["card.decrypted","ok","",null,"",null,"{\"format\":\"bezel5\",\"ksn\":\"FFFF` +
    String.raw`\",\"replay\":false,\"revealed\":false,\"revealed\":true,\"via\":\"\"}"]`,
);
// The small window and table are what make a compressor quick to set up.
const compression = { dictionary, level: 3, windowBits: 12, memLevel: 6, chunkSize: 4096 };
const mostBytes = 1024 * 1024;

/** The members by which groups are found, and those of the detail. */
const labelled = ['kind', 'actor', 'device', 'key', 'merchant', 'batch'] as const;
const labelledDetails = ['reference', 'to'] as const;
export type Labelled = (typeof labelled)[number] | (typeof labelledDetails)[number];

/** Two values may share a label, so a search checks each event that it reads. */
export const labelOf = (name: Labelled, value: string) => crc32(`${name} ${value}`) | 0;

/** A member of an event, or of its detail. */
export function valueOf(event: Draft, name: Labelled): unknown {
  if (name !== 'reference' && name !== 'to') return event[name];
  const has = event.detail.includes(name === 'to' ? '"to":' : '"reference":');
  return has ? (JSON.parse(event.detail) as Record<string, unknown>)[name] : undefined;
}

function labelsOf(events: Draft[]): string {
  const labels = new Set<number>();
  for (const name of [...labelled, ...labelledDetails]) {
    let last: unknown;
    for (const event of events) {
      const value = valueOf(event, name);
      if (value !== last && typeof value === 'string') labels.add(labelOf(name, value));
      last = value;
    }
  }
  return `{${[...labels].join()}}`;
}

/** As JSON, for each merchant: its name, and how many were decrypted, refused and replays. */
function countsOf(events: Draft[]): string {
  const counts = new Map<string, [string, number, number, number]>();
  for (const { merchant, outcome, detail } of events) {
    if (merchant === null) continue;
    let count = counts.get(merchant);
    if (!count) counts.set(merchant, (count = [merchant, 0, 0, 0]));
    count[outcome === 'ok' ? 1 : 2]++;
    if (detail.includes(outcome === 'ok' ? '"replay":true' : '"code":"replay"')) count[3]++;
  }
  return JSON.stringify([...counts.values()]);
}

/** The columns that do not depend on the group's place in the chain. `labels` is an array as PostgreSQL writes it. */
export interface PackedGroup {
  size: number;
  counts: string;
  labels: string;
  /** Deflated JSON: for each of `members`, one value if every event has that, and otherwise an array. */
  content: Uint8Array;
}

export function packGroup(events: Draft[]): PackedGroup {
  const columns = members.map((name) => {
    const cells = events.map((event) => event[name]);
    return cells.every((cell) => cell === cells[0]) ? cells[0] : cells;
  });
  const text = JSON.stringify(columns);
  if (3 * text.length > mostBytes) throw new RangeError('A group of events is too large to be read again.');
  const content = deflateRawSync(text, compression);
  return { size: events.length, counts: countsOf(events), labels: labelsOf(events), content };
}

/** The last event's `seq`, `hash` and signature, and the first event's `prev`. */
export type GroupRow = PackedGroup & Pick<StoredEvent, 'seq' | 'time' | 'prev' | 'hash' | 'signs' | 'signature'>;

const cell = z.string().nullable();
const columnsSchema = z.array(z.union([cell, z.array(cell)])).length(members.length);

function draftsOf({ size, content }: PackedGroup): Draft[] | undefined {
  try {
    const text = inflateRawSync(content, { dictionary, maxOutputLength: mostBytes }).toString();
    const columns = columnsSchema.parse(JSON.parse(text));
    if (!Number.isInteger(size) || size < 1 || size > largestGroup) return undefined;
    if (columns.some((column) => Array.isArray(column) && column.length !== size)) return undefined;
    const [kind, outcome, actor, station, device, key, kcv, merchant, batch, requestId, detail] = columns;
    return Array.from({ length: size }, (_, at) => {
      const of = (column: (typeof columns)[number] = null) => (Array.isArray(column) ? (column[at] ?? null) : column);
      return {
        kind: of(kind) ?? '',
        outcome: of(outcome) as Draft['outcome'],
        actor: of(actor) ?? '',
        station: of(station),
        device: of(device),
        key: of(key),
        kcv: of(kcv),
        merchant: of(merchant),
        batch: of(batch),
        requestId: of(requestId),
        detail: of(detail) ?? '',
      };
    });
  } catch {
    return undefined;
  }
}

/** Gives an event its place, and its hash. */
export function chained(draft: Draft, seq: number, time: string, prev: string): StoredEvent {
  const event = {
    seq,
    time,
    kind: draft.kind,
    outcome: draft.outcome,
    actor: draft.actor,
    station: draft.station,
    device: draft.device,
    key: draft.key,
    kcv: draft.kcv,
    merchant: draft.merchant,
    batch: draft.batch,
    requestId: draft.requestId,
    detail: draft.detail,
    prev,
    hash: '',
    signs: null,
    signature: null,
  };
  event.hash = hashOf(hashedText(event));
  return event;
}

/**
 * A group's events, oldest first. A row that the service did not write like that gives one event instead, which has no
 * hash and so does not verify. `thoroughly` also checks what searches and counts go by.
 */
export function unpackGroup(row: GroupRow, thoroughly: boolean): StoredEvent[] {
  const drafts = draftsOf(row) ?? [];
  let seq = row.seq - row.size;
  let hash = row.prev;
  const events = drafts.map((draft) => {
    const event = chained(draft, ++seq, row.time, hash);
    hash = event.hash;
    return event;
  });
  const last = events.at(-1);
  const intact =
    last?.hash === row.hash &&
    events.every((event) => isDecryption(event) && (!thoroughly || isCanonical(event.detail))) &&
    (!thoroughly || (labelsOf(events) === row.labels && countsOf(events) === row.counts));
  if (!intact) return [{ ...chained(damaged, row.seq - row.size + 1, row.time, row.prev), hash: '' }];
  last.signs = row.signs;
  last.signature = row.signature;
  return events;
}

const damaged: Draft = {
  ...{ kind: 'damaged', outcome: 'failed', actor: '', station: null, device: null, key: null, kcv: null },
  ...{ merchant: null, batch: null, requestId: null, detail: '{}' },
};
