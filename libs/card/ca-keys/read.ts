import { bareHex, type Draft } from './draft.js';
import { CaKeyError, unreadable, type CaKeyErrorCode } from './error.js';
import type { CaKey } from './key.js';
import { draftsOf } from './layouts/detect.js';
import { resolveKey, type FileTraits } from './resolve.js';

const MAX_BYTES = 2 ** 20;
const MAX_FAULTS = 500;

interface Sheet {
  name?: string;
  text: string;
}

/** A key that was left out. */
export interface CaKeyFault {
  /** The line of the file or the row of the sheet; null if it could not be found. */
  row: number | null;
  code: CaKeyErrorCode;
  /** Opens with the key's place. */
  message: string;
}

export interface CaKeyFile {
  keys: CaKey[];
  faults: CaKeyFault[];
  /** One for each key left out, and one if the file has no checksums. */
  warnings: string[];
}

/**
 * Reads a CA key file, or a workbook's sheets. The layout is detected from the content. Keys come in the file's order,
 * each checked and listed once. SM2 keys are left out; `examineCaKeys` also names them.
 *
 * @example
 * const modulus = 'C1'.repeat(128);
 * const [key] = readCaKeys(`RID,Index,Exponent,Modulus,Expiry\nA000000003,0x99,3,${modulus},31.12.2030`);
 * [key.rid, key.index, key.exponent, key.expiry]; // => ['A000000003', '99', '03', '2030-12-31']
 */
export function readCaKeys(file: string | readonly Sheet[]): CaKey[] {
  return examineCaKeys(file).keys;
}

/**
 * As `readCaKeys`, with warnings. Its error names every bad key. With `skipBad`, those keys are left out instead, unless
 * no good key remains.
 *
 * @example
 * const row = (index, exponent) => `A000000003,${index},${exponent},${'C1'.repeat(128)}`;
 * const text = ['RID,Index,Exponent,Modulus', row('F1', 3), row('F2', 4)].join('\n');
 * const { keys, faults } = examineCaKeys(text, { skipBad: true });
 * [keys.length, faults[0].row]; // => [1, 3]
 */
export function examineCaKeys(file: string | readonly Sheet[], { skipBad = false } = {}): CaKeyFile {
  const sheets = typeof file === 'string' ? [{ text: file }] : file;
  if (sheets.reduce((size, { text }) => size + Buffer.byteLength(text), 0) > MAX_BYTES) {
    throw new CaKeyError('ca_keys_too_large', 'The CA key file is larger than the limit of 1 MiB.');
  }
  const drafts = sheets.flatMap(sheetDrafts);
  if (!drafts.length) {
    throw unreadable(
      'The file holds no CA keys in a known layout. ' +
        'A CSV file with the header RID,Index,Exponent,Modulus,Checksum,Expiry always works.',
    );
  }
  const traits = traitsOf(drafts);
  const { keys, faults } = resolveAll(drafts, traits);
  const bad = faults.filter(({ code }) => code !== 'ca_key_unsupported');
  if (keys.length === 0) throw refusal(faults);
  if (bad.length > 0 && !skipBad) {
    throw refusal(bad, `To leave ${bad.length > 1 ? 'these' : 'this'} out and take the rest, use --skip-bad.`);
  }
  const warnings = faults.map(({ message }) => `Left out: ${uncapitalised(message)}`);
  if (!traits.hasChecksums) {
    warnings.push(
      'The file has no checksums, so nothing was verified: those shown are computed from the keys as given. ' +
        "Compare them with the schemes' own.",
    );
  }
  return { keys, faults, warnings };
}

const refusal = (faults: CaKeyFault[], ...advice: string[]) =>
  new CaKeyError(faults[0]?.code ?? 'ca_key_invalid', [...faults.map(({ message }) => message), ...advice].join('\n'));

/** A file writes all its indexes in one base, so F1 or 241 shows how to read 92. */
function traitsOf(drafts: Draft[]): FileTraits {
  const indexes = drafts.map(({ fields }) => fields.index ?? '').filter((index) => !/0x/i.test(index));
  const isHex = indexes.some((index) => /^([A-F][0-9A-F]|\d[A-F])$/.test(bareHex(index)));
  const isDecimal = indexes.some((index) => /^(1\d\d|2[0-4]\d|25[0-5])$/.test(bareHex(index)));
  return {
    hasChecksums: drafts.some(({ fields }) => fields.checksum !== undefined),
    indexBase: isHex === isDecimal ? undefined : isHex ? 16 : 10,
  };
}

function resolveAll(drafts: Draft[], traits: FileTraits): Pick<CaKeyFile, 'keys' | 'faults'> {
  const faults = new Map<Draft, CaKeyFault>();
  const found = new Map<string, { key: CaKey; draft: Draft }>();
  const leaveOut = (draft: Draft, code: CaKeyErrorCode, message: string) => {
    faults.set(draft, { row: draft.row ?? null, code, message });
    if (faults.size > MAX_FAULTS) throw refusal([...faults.values()], `More than ${MAX_FAULTS} keys have faults.`);
  };
  for (const draft of drafts) {
    let key: CaKey;
    try {
      key = resolveKey(draft, traits);
    } catch (error) {
      if (!(error instanceof CaKeyError)) throw error;
      leaveOut(draft, error.code, error.message);
      continue;
    }
    const name = `${key.rid} ${key.index}`;
    const earlier = found.get(name);
    const conflict = (one: Draft, what: string, other: Draft) => {
      const message = `${one.place}: ${name} has ${what} in ${uncapitalised(other.place)}. Remove one of them.`;
      leaveOut(one, 'ca_key_conflict', message);
    };
    if (!earlier) found.set(name, { key, draft });
    else if (earlier.key.checksum !== key.checksum) {
      // Nothing says which of the two is right, so neither is taken.
      conflict(earlier.draft, 'a different key', draft);
      conflict(draft, 'a different key', earlier.draft);
    } else {
      earlier.key.expiry ??= key.expiry;
      if (key.expiry && key.expiry !== earlier.key.expiry) conflict(draft, 'a different expiry', earlier.draft);
    }
  }
  return {
    keys: [...found.values()].filter(({ draft }) => !faults.has(draft)).map(({ key }) => key),
    faults: drafts.flatMap((draft) => faults.get(draft) ?? []),
  };
}

const uncapitalised = (text: string) => text.charAt(0).toLowerCase() + text.slice(1);

function sheetDrafts({ name, text }: Sheet): Draft[] {
  const inSheet = (place: string) =>
    name === undefined ? place : `Sheet ${JSON.stringify(name.slice(0, 31))}, ${uncapitalised(place)}`;
  try {
    const drafts = draftsOf(text.replace(/^\uFEFF/, '').replace(/\r\n?/g, '\n'));
    return drafts.map((draft) => ({ ...draft, place: inSheet(draft.place) }));
  } catch (error) {
    throw error instanceof CaKeyError ? new CaKeyError(error.code, inSheet(error.message)) : error;
  }
}
