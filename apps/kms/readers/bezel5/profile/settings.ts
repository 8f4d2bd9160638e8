import { isisLimits } from '#protocol';
import { nearest } from '../../../profiles/document/error.js';
import { choose, ValueError, type Review } from '../../../profiles/document/review.js';
import type { Entry } from '../../../profiles/document/yaml-tree.js';
import type { Settings } from './spec.js';
import { encodeValue, readHex } from './values.js';

/** The manual gives no limit for one ID; its length is one byte. */
const MAX_ID_BYTES = 255;

type Scalars = Required<Omit<Settings, 'isis'>>;

const readers: { [Name in keyof Scalars]: (text: string, decimals: number) => Scalars[Name] | undefined } = {
  clock: readTimeZone,
  selfArm: readSwitch,
  encryptedOutput: readSwitch,
  waitForAmount: readSwitch,
  brands: (text) => choose(text, ['all', 'mastercard', 'visa', 'amex', 'discover']),
  paypassMChip: readSwitch,
  mifare: readSwitch,
  passThrough: readSwitch,
  envelope: readSwitch,
  errorCodes: readSwitch,
  outputProtocol: (text) => choose(text, [0, 2]),
  paypassTacDefault: (text) => readHex(text, 5),
  paypassTacDenial: (text) => readHex(text, 5),
  paypassTacOnline: (text) => readHex(text, 5),
  cvmLimit: (text, decimals) => encodeValue(text, { kind: 'amount', min: 6, max: 6, decimals }),
  track1Prefix: readAffix,
  track1Suffix: readAffix,
  track2Prefix: readAffix,
  track2Suffix: readAffix,
  track3Prefix: readAffix,
  track3Suffix: readAffix,
  preamble: readAffix,
  postamble: readAffix,
};
const scalarNames = Object.keys(readers) as (keyof Scalars)[];

/** `decimals` applies to amounts. */
export function readSettings(review: Review, entry: Entry | undefined, decimals: number): Settings {
  const fields = review.fields(entry, [...scalarNames, 'isis']);
  const scalars = scalarNames.map((name) => [
    name,
    review.value(fields[name], (text) => readers[name](text, decimals)),
  ]);
  return { ...(Object.fromEntries(scalars) as Settings), isis: readIsis(review, fields.isis) };
}

function readIsis(review: Review, entry: Entry | undefined): Settings['isis'] {
  const fields = review.fields(entry, ['merchantId', 'storeId', 'loyaltyIds']);
  if (!Object.keys(fields).length) return undefined;
  const readId = (id: Entry | undefined) => review.value(id, (text) => readHex(text, 1, MAX_ID_BYTES));
  const ids = [...new Set(review.list(fields.loyaltyIds).flatMap((id) => readId(id) ?? []))];
  if (fields.loyaltyIds && (ids.length > isisLimits.loyaltyIds || ids.join('').length > 2 * isisLimits.loyaltyBytes)) {
    review.mistake(
      fields.loyaltyIds,
      `a reader holds at most ${isisLimits.loyaltyIds} loyalty IDs, of ${isisLimits.loyaltyBytes} bytes in all.`,
    );
  }
  // A name with nothing after it must not erase the reader's list.
  if (fields.loyaltyIds?.value === null)
    review.mistake(fields.loyaltyIds, 'loyaltyIds has no value. For none, write [].');
  return {
    merchantId: readId(fields.merchantId),
    storeId: readId(fields.storeId),
    loyaltyIds: fields.loyaltyIds && ids,
  };
}

export function readSwitch(text: string): boolean {
  if (/^(true|yes|on)$/i.test(text.trim())) return true;
  if (/^(false|no|off)$/i.test(text.trim())) return false;
  throw new ValueError('must be true or false.');
}

function readTimeZone(written: string): string | undefined {
  const text = written.trim();
  if (/^(sync|true|yes|on)$/i.test(text)) return 'UTC';
  if (/^(false|no|off)$/i.test(text)) return undefined;
  try {
    return new Intl.DateTimeFormat('en', { timeZone: text }).resolvedOptions().timeZone;
  } catch {
    const zones = ['UTC', ...Intl.supportedValuesOf('timeZone')];
    throw new ValueError(`must be a time zone, such as UTC or America/New_York. ${nearest(text, zones)}`);
  }
}

/** A zero byte is how the reader is told to use none (PM098 p. 79). */
function readAffix(text: string): string {
  if (text.length <= 5 && [...text].every((character) => character > '\0' && character <= '\x7F')) return text;
  throw new ValueError('takes up to 5 ASCII characters, or "" for none.');
}
