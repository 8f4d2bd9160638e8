import { createPublicKey, type KeyObject } from 'node:crypto';
import { checkpoint, type AuditEvent, type Checkpoint, type Verification } from '#api';
import { canonical } from '../canonical-json.js';
import { invalid } from '../problem.js';
import { ChainVerifier, requireKnownFormat } from './chain-verifier.js';
import { auditFormat, type StoredEvent } from './chain.js';
import { keyFromRaw, openingRecord } from './handover.js';

const longestLine = 4 * 1024 * 1024;
const members = new Set<string>([
  ...['seq', 'time', 'kind', 'outcome', 'actor', 'station', 'device', 'key', 'kcv', 'merchant', 'batch'],
  ...['requestId', 'detail', 'prev', 'hash', 'signs', 'signature'],
]);

/** Verifies an export with the public key alone, in constant memory. */
export async function verifyExport(
  bytes: AsyncIterable<Uint8Array>,
  publicKeyPem: string,
  earlier?: Checkpoint,
): Promise<Verification> {
  const trusted = readPublicKey(publicKeyPem);
  let chain: ChainVerifier | undefined;
  let closed = false;
  let last = '';
  for await (const lines of linesOf(bytes)) {
    for (const line of lines) {
      if (line.trim() === '') continue;
      last = line;
      if (!chain) {
        const keys = readOpening(line);
        chain = new ChainVerifier(trusted, keys, earlier);
        if (keys) continue;
      }
      if (chain.failed) continue;
      const record = readRecord(line);
      if (closed) chain.fail('something follows the closing record');
      else if (!record) chain.fail('its line is not an audit event');
      else if ('seq' in record) chain.add(record);
      else {
        chain.close(record);
        closed = true;
      }
    }
  }
  // Events of a newer format would look like tampering, and only the closing record says which format they have.
  requireKnownFormat(formatOf(last));
  chain ??= new ChainVerifier(trusted, undefined, earlier);
  if (!closed) chain.failAtEnd('the export is cut off: it has no closing record');
  return chain.result();
}

function readPublicKey(pem: string): KeyObject {
  try {
    const key = createPublicKey(pem);
    if (key.asymmetricKeyType === 'ed25519') return key;
  } catch {
    // Reported below.
  }
  throw invalid(
    'bad_public_key',
    'The public key is not an Ed25519 key in PEM. Get it with `keyroom audit public-key`.',
  );
}

/** Throws on a repeated member, which would show a reader of the line one value and the verifier another. */
function parseLine(line: string): Record<string, unknown> {
  const record = JSON.parse(line) as Record<string, unknown>;
  const plain = JSON.stringify(record);
  if (line !== plain && countMembers(line) !== countMembers(plain)) throw new SyntaxError('A member is repeated.');
  return record;
}

function readOpening(line: string): KeyObject[] | undefined {
  try {
    return openingRecord.parse(parseLine(line)).keys.map(keyFromRaw);
  } catch {
    return undefined;
  }
}

function readRecord(line: string): StoredEvent | Checkpoint | undefined {
  try {
    const record = parseLine(line);
    if (record.type === 'closing') return checkpoint.strict().parse(record);
    if (typeof record.seq !== 'number' || !Object.keys(record).every((name) => members.has(name))) return undefined;
    // The hash checks the other members' types.
    const { signs = null, signature = null, detail } = record as AuditEvent;
    if (signs !== null && !Number.isInteger(signs)) return undefined;
    return { ...(record as AuditEvent), detail: canonical(detail), signs, signature };
  } catch {
    return undefined;
  }
}

function formatOf(closingLine: string): number {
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
async function* linesOf(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<string[]> {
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
