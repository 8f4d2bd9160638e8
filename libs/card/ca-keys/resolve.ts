import { bareHex, type Draft } from './draft.js';
import { CaKeyError, type CaKeyErrorCode } from './error.js';
import { expiryReadings } from './expiry.js';
import { caKeyChecksum, type CaKey } from './key.js';

/** In bytes. EMV Book 2, D1.1 sets the upper limit. */
const MIN_MODULUS = 64;
const MAX_MODULUS = 248;

/** Parses a draft's values. Where one could be read in two ways, the checksum decides. */
export function resolveKey(draft: Draft, fileHasChecksums: boolean): CaKey {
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

  const rid = /^(?:05)?(.{10})$/.exec(hex('rid'))?.[1];
  if (!rid) throw fault('the RID must have 10 hex digits.');
  const indexes = indexReadings(hex('index'), draft.hexIndex === true || /^\s*0x/i.test(fields.index ?? ''));
  if (!indexes.length) throw fault('the index must be one byte: 00 to FF in hex, or 0 to 255 in decimal.');
  const exponent = readExponent(hex('exponent'));
  if (!exponent) throw fault('the exponent must be 3 or 65537 (010001 in hex).');
  const moduli = modulusReadings(hex('modulus'));
  if (!moduli.length) {
    const size = `${hex('modulus').length} hex digits`;
    throw fault(`the modulus has ${size}, and must have ${MIN_MODULUS} to ${MAX_MODULUS} whole bytes.`);
  }
  if (!/^(0?1|SHA1|)$/.test(bareHex(fields.hashAlgorithm ?? ''))) throw fault('the hash algorithm must be 01, SHA-1.');
  if (!/^(0?1|RSA|)$/.test(bareHex(fields.keyAlgorithm ?? ''))) throw fault('the key algorithm must be 01, RSA.');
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
  if (fileHasChecksums) {
    const checksum = /^(?:14)?(.{40})$/.exec(hex('checksum'))?.[1];
    if (!checksum) throw fault('the checksum must have 40 hex digits.', 'ca_key_checksum');
    const key = readings.find((reading) => reading.checksum === checksum);
    if (key) return key;
    throw fault(
      `the checksum does not match the key ${rid} ${hex('index')}. Get the key again from its source.`,
      'ca_key_checksum',
    );
  }

  const [key] = readings;
  if (!key || indexes.length > 1) {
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

function indexReadings(digits: string, isHex: boolean): string[] {
  const values = [];
  if (digits.length <= 2 || /^0+[0-9A-F]{2}$/.test(digits)) values.push(parseInt(digits, 16));
  if (!isHex && /^\d+$/.test(digits)) values.push(Number(digits));
  return [...new Set(values)].filter((value) => value <= 0xff).map(byte);
}

/** In hex or decimal, padded, or with its length still in front. */
function readExponent(digits: string): string | undefined {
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
