/** A row of a table that has no header. */
import { bareHex, holdsKeyData, isChecksum, type Draft } from '../draft.js';
import { expiryReadings } from '../expiry.js';
import { matchesChecksum, readExponent } from '../resolve.js';

type Reading = Omit<Draft, 'place' | 'row'>;

/** Nearly every RID starts with a letter, which tells it from other numbers. */
export const isUsualRid = (cell: string) => /^(05)?[A-F][0-9A-F]{9}$/.test(bareHex(cell));
const isRid = (cell: string) => /^(05)?[0-9A-F]{10}$/.test(bareHex(cell));
const isDateLike = (cell: string) =>
  /^(\d{6}|\d{8}|\w{1,9}[-/. ]\w{1,9}[-/., ]+\d{2,4}\b.*|\d\d?\/\d{2,4})$/.test(cell);

/** One of the known orders, or else the order that the row's checksum confirms. */
export function readUnheaded(cells: string[]): Reading {
  const known = inKnownOrder(cells);
  if (known && matchesChecksum(known.fields) && expiryReadings(known.fields.expiry ?? '').length > 0) return known;
  const reading = settledByChecksum(cells) ?? known;
  if (reading) return reading;
  const fault = cells.some(isChecksum)
    ? 'the checksum does not match the key, in any order of the columns. Get the key again from its source.'
    : cells.some(isRid)
      ? 'the order of the columns is not known, and there is no checksum to settle it. Add a header row.'
      : "there is no RID, or the file's layout is not known. Add a header row.";
  return { fields: {}, fault };
}

function inKnownOrder(cells: string[]): Reading | undefined {
  const start = cells.findIndex(cells.some(isUsualRid) ? isUsualRid : isRid);
  if (start < 0) return undefined;
  const [rid, index = '', ...rest] = cells.slice(start);
  if (holdsKeyData(index)) return undefined;

  if (start >= 3 && /^\d\d?$/.test(bareHex(cells[start - 1] ?? ''))) {
    const [expiry, hashAlgorithm, keyAlgorithm] = cells.slice(start - 3);
    const [modulus, exponent, checksum = ''] = rest;
    return {
      monthFirst: true,
      fields: { expiry, hashAlgorithm, keyAlgorithm, rid, index, modulus, exponent, checksum },
    };
  }
  if (/^(rsa|sm2)$/i.test(rest[1] ?? '')) {
    const [expiry, keyAlgorithm, exponent, modulus, hashAlgorithm, checksum = ''] = rest;
    return { fields: { rid, index, expiry, keyAlgorithm, exponent, modulus, hashAlgorithm, checksum } };
  }
  const [first = '', second = '', checksum, expiry] = rest;
  const [modulus, exponent] = holdsKeyData(first) ? [first, second] : [second, first];
  if (!holdsKeyData(modulus) || cells.slice(0, start).some((cell) => /^[\d/.-]{6,}$/.test(cell))) return undefined;
  return { fields: { rid, index, modulus, exponent, checksum: checksum ?? cells.find(isChecksum), expiry } };
}

function settledByChecksum(cells: string[]): Reading | undefined {
  const some = (limit: number, fits: (cell: string) => unknown) => [...new Set(cells.filter(fits))].slice(0, limit);
  const [modulus, checksum] = [cells.find(holdsKeyData), cells.find(isChecksum)];
  if (!checksum) return undefined;
  const indexes = some(6, (cell) => /^[0-9A-F]{1,3}$/.test(bareHex(cell)));
  const exponents = some(2, (cell) => readExponent(bareHex(cell)));
  const fields = some(2, isRid)
    .flatMap((rid) => indexes.flatMap((index) => exponents.map((exponent) => ({ rid, index, exponent }))))
    .map((choice) => ({ ...choice, modulus, checksum }))
    .find(matchesChecksum);
  if (!fields) return undefined;

  const isDate = (cell: string) => isDateLike(cell) && (!/[a-z]/i.test(cell) || expiryReadings(cell).length > 0);
  const [expiry, other] = some(2, (cell) => !Object.values(fields).includes(cell) && isDate(cell));
  if (other) return { fields, fault: 'more than one column could be the expiry. Add a header row that names them.' };
  return { fields: { ...fields, expiry } };
}
