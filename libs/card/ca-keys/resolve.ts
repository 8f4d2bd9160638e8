import { bareHex, type Draft } from './draft.js';
import { CaKeyError, type CaKeyErrorCode } from './error.js';
import { expiryReadings } from './expiry.js';
import { caKeyChecksum, type CaKey } from './key.js';

/** In bytes. EMV Book 2, D1.1 sets the upper limit. */
const MIN_MODULUS = 64;
const MAX_MODULUS = 248;

/** What a file's keys, taken together, say about each of them. */
export interface FileTraits {
  hasChecksums: boolean;
  indexBase?: 10 | 16;
}

/** Parses a draft's values. Where one could be read in two ways, the checksum decides. */
export function resolveKey(draft: Draft, { hasChecksums, indexBase }: FileTraits): CaKey {
  const { fields } = draft;
  const fault = (message: string, code: CaKeyErrorCode = 'ca_key_invalid') =>
    new CaKeyError(code, `${draft.place}: ${message}`);
  const hex = (field: 'rid' | 'index' | 'exponent' | 'modulus' | 'checksum') => {
    const name = field === 'rid' ? 'RID' : field;
    const written = fields[field] ?? '';
    if (/^\s*\d[.,]\d+E\+\d+\s*$/i.test(written)) {
      throw fault(`a spreadsheet has rounded the ${name} as a number. Use the file as it was received.`);
    }
    const digits = bareHex(written.replace(/^\s*(\d{1,5})\.0+\s*$/, '$1'));
    if (!digits) throw fault(`the ${name} is missing.`, field === 'checksum' ? 'ca_key_checksum' : undefined);
    const bad = digits.search(/[^0-9A-F]/);
    if (bad >= 0) throw fault(`character ${bad + 1} of the ${name} is not a hex digit.`);
    return digits;
  };

  if (draft.fault) throw fault(draft.fault, 'ca_keys_unreadable');
  const rid = /^(?:05)?(.{10})$/.exec(hex('rid'))?.[1];
  if (!rid) throw fault('the RID must have 10 hex digits.');
  const indexes = indexReadings(hex('index'), draft.hexIndex === true || /^\s*0x/i.test(fields.index ?? ''));
  if (!indexes.length) throw fault('the index must be one byte: 00 to FF in hex, or 0 to 255 in decimal.');
  if (isSm2(fields, rid)) {
    const name = `${rid} ${indexBase === 10 ? indexes.at(-1) : indexes[0]}`;
    throw fault(`${name} is an SM2 key (algorithm 04), and readers take only RSA keys.`, 'ca_key_unsupported');
  }
  if (!/^(0?1|RSA|)$/.test(bareHex(fields.keyAlgorithm ?? ''))) throw fault('the key algorithm must be 01, RSA.');
  const exponent = readExponent(hex('exponent'));
  if (!exponent) throw fault('the exponent must be 3 or 65537 (010001 in hex).');
  const moduli = modulusReadings(hex('modulus'));
  if (!moduli.length) {
    const size = `${hex('modulus').length} hex digits`;
    throw fault(`the modulus has ${size}, and must have ${MIN_MODULUS} to ${MAX_MODULUS} whole bytes.`);
  }
  if (!/^(0?1|SHA1|)$/.test(bareHex(fields.hashAlgorithm ?? ''))) throw fault('the hash algorithm must be 01, SHA-1.');
  const [expiry, otherExpiry] = expiryReadings(fields.expiry ?? '', draft.monthFirst);
  if (expiry === undefined) throw fault('the expiry is not a date. Write it as YYYY-MM-DD, or leave it empty.');
  if (otherExpiry) {
    throw fault(`the expiry could be ${expiry} or ${otherExpiry}. Write it as YYYY-MM-DD.`, 'ca_key_ambiguous');
  }

  const readings = moduli.flatMap((modulus) =>
    indexes.map((index) => {
      const key = { rid, index, exponent, modulus };
      return { ...key, checksum: caKeyChecksum(key), expiry };
    }),
  );
  if (hasChecksums) {
    const checksum = /^(?:14)?(.{40})$/.exec(hex('checksum'))?.[1];
    if (!checksum) throw fault('the checksum must have 40 hex digits.', 'ca_key_checksum');
    const key = readings.find((reading) => reading.checksum === checksum);
    if (key) return key;
    throw fault(
      `the checksum does not match the key ${rid} ${hex('index')}. Get the key again from its source.`,
      'ca_key_checksum',
    );
  }

  const key = readings[indexBase === 10 ? indexes.length - 1 : 0];
  if (!key || (indexes.length > 1 && !indexBase)) {
    throw fault(
      `the index could be hex or decimal, and there is no checksum to settle it. ` +
        `Add the checksum, or write 0x${indexes.join(' or 0x')}.`,
      'ca_key_ambiguous',
    );
  }
  if (!/^[89A-F].*[13579BDF]$/.test(key.modulus)) {
    throw fault('the modulus is damaged: it must be odd and have its top bit set.');
  }
  return key;
}

/** Whether these fields, as they stand, make a key that has their checksum. */
export function matchesChecksum(fields: Draft['fields']): boolean {
  const hex = (text = '') => bareHex(text);
  const [rid, checksum] = [hex(fields.rid).slice(-10), hex(fields.checksum).slice(-40)];
  const exponent = readExponent(hex(fields.exponent));
  if (!exponent || !checksum) return false;
  return modulusReadings(hex(fields.modulus)).some((modulus) =>
    indexReadings(hex(fields.index), false).some(
      (index) => caKeyChecksum({ rid, index, modulus, exponent }) === checksum,
    ),
  );
}

/** UnionPay's lists hold SM2 points of 64 bytes beside their RSA keys, marked as algorithm 04 with the hash 07, SM3. */
function isSm2({ keyAlgorithm = '', hashAlgorithm = '', modulus = '' }: Draft['fields'], rid: string): boolean {
  const isMarked = /^(0?4|SM2)$/.test(bareHex(keyAlgorithm)) || /^(0?7|SM3)$/.test(bareHex(hashAlgorithm));
  const { length } = bareHex(modulus);
  return isMarked ? length <= 132 : rid === 'A000000333' && length === 128 && !keyAlgorithm;
}

/** The reading as hex comes first. */
function indexReadings(digits: string, isHex: boolean): string[] {
  const values = [];
  if (digits.length <= 2 || /^0+[0-9A-F]{2}$/.test(digits)) values.push(parseInt(digits, 16));
  if (!isHex && /^\d+$/.test(digits)) values.push(Number(digits));
  return [...new Set(values)].filter((value) => value <= 0xff).map(byte);
}

/** In hex or decimal, padded, or with its length still in front. */
export function readExponent(digits: string): string | undefined {
  if (/^(0*|01)0?3$/.test(digits) && digits !== '013') return '03';
  return /^((0*|030)10001|0*65537)$/.test(digits) ? '010001' : undefined;
}

/** The likeliest comes first: without a length in front, without a sign byte, then as it stands. */
function modulusReadings(digits: string): string[] {
  if (digits.length % 2) return [];
  const size = digits.length / 2;
  const withoutPrefix = [`81${byte(size - 2)}`, `00${byte(size - 2)}`, byte(size - 1), '00']
    .filter((prefix) => digits.startsWith(prefix))
    .map((prefix) => digits.slice(prefix.length));
  return [...withoutPrefix, digits]
    .filter(({ length }) => length >= 2 * MIN_MODULUS && length <= 2 * MAX_MODULUS)
    .sort((a, b) => Number(b.length % 16 === 0) - Number(a.length % 16 === 0));
}

const byte = (value: number) => value.toString(16).toUpperCase().padStart(2, '0');
