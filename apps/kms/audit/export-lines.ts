/** Reads the lines of an export or an archive file. */
import { z } from 'zod';
import { archiveRecord, checkpoint, type ArchiveRecord, type AuditEvent, type Checkpoint } from '#api';
import { canonical } from '../canonical-json.js';
import { archiveOpening, openingWithArchives } from './archive-format.js';
import { auditFormat, type StoredEvent } from './chain.js';
import { keyFromRaw, openingRecord } from './handover.js';

const longestLine = 4 * 1024 * 1024;
const members = new Set<string>([
  ...['seq', 'time', 'kind', 'outcome', 'actor', 'station', 'device', 'key', 'kcv', 'merchant', 'batch'],
  ...['requestId', 'detail', 'prev', 'hash', 'signs', 'signature'],
]);

/** Throws on a repeated member, which would show a reader of the line one value and the verifier another. */
function parseLine(line: string): Record<string, unknown> {
  const record = JSON.parse(line) as Record<string, unknown>;
  const plain = JSON.stringify(record);
  if (line !== plain && countMembers(line) !== countMembers(plain)) throw new SyntaxError('A member is repeated.');
  return record;
}

const openings = z.union([openingRecord, openingWithArchives, archiveOpening]);
export type Opening = NonNullable<ReturnType<typeof readOpening>>;

export function readOpening(line: string) {
  try {
    const opening = openings.parse(parseLine(line));
    return { ...opening, keys: opening.keys.map(keyFromRaw) };
  } catch {
    return undefined;
  }
}

export function readRecord(line: string): StoredEvent | Checkpoint | ArchiveRecord | undefined {
  try {
    const record = parseLine(line);
    if (record.type === 'closing') return checkpoint.strict().parse(record);
    if (record.type === 'archive') return archiveRecord.parse(record);
    if (typeof record.seq !== 'number' || !Object.keys(record).every((name) => members.has(name))) return undefined;
    // The hash checks the other members' types.
    const { signs = null, signature = null, detail } = record as AuditEvent;
    if (signs !== null && !Number.isInteger(signs)) return undefined;
    return { ...(record as AuditEvent), detail: canonical(detail), signs, signature };
  } catch {
    return undefined;
  }
}

export function formatOf(closingLine: string): number {
  try {
    return checkpoint.pick({ format: true }).parse(JSON.parse(closingLine)).format;
  } catch {
    return auditFormat;
  }
}

/** The colons outside strings, however the strings are escaped. */
function countMembers(json: string): number {
  let count = 0;
  let inString = false;
  for (let at = 0; at < json.length; at++) {
    if (json[at] === '\\') at++;
    else if (json[at] === '"') inString = !inString;
    else if (json[at] === ':' && !inString) count++;
  }
  return count;
}

/** The lines of each chunk. Windows line ends, a byte-order mark and PowerShell's UTF-16 are not tampering. */
export async function* linesOf(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<string[]> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let rest = '';
  for await (const chunk of bytes) {
    if (chunk.length === 0) continue;
    decoder ??= new TextDecoder({ 0xff: 'utf-16le', 0xfe: 'utf-16be' }[chunk[0] ?? 0] ?? 'utf-8');
    const lines = decoder.decode(chunk, { stream: true }).split(/[\r\n]/);
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? '';
    yield lines;
    // What follows is not read, so this must not pass for a blank line or a record.
    if (rest.length > longestLine) {
      rest = '(a line that is too long)';
      break;
    }
  }
  yield [rest + (decoder?.decode() ?? '')];
}
