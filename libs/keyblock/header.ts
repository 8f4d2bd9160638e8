import { VERSIONS, type KeyBlockVersion } from './binding.js';
import { BLOCK_BYTES } from './ciphers.js';
import { KeyBlockError } from './error.js';

export interface OptionalBlock {
  id: string;
  data: string;
}

export interface KeyBlockHeader {
  version: KeyBlockVersion;
  /** Of the whole block, in characters. */
  length: number;
  keyUsage: string;
  algorithm: string;
  modeOfUse: string;
  keyVersion: string;
  exportability: string;
  optionalBlockCount: number;
  /** X9.143 uses its first character for the key context. */
  reserved: string;
  optionalBlocks: OptionalBlock[];
}

/** What the sender of a key chooses. The length, the count and the padding block `PB` are worked out. */
export type KeyBlockAttributes = Pick<
  KeyBlockHeader,
  'version' | 'keyUsage' | 'algorithm' | 'modeOfUse' | 'exportability'
> &
  Partial<Pick<KeyBlockHeader, 'keyVersion' | 'reserved' | 'optionalBlocks'>>;

export const MAX_LENGTH = 9999;
const FIXED_LENGTH = 16;
const ID = /^[0-9A-Za-z]{2}$/;
const PRINTABLE = /^[ -~]*$/;

export function versionOf(letter: string): KeyBlockVersion {
  if (Object.hasOwn(VERSIONS, letter)) return letter as KeyBlockVersion;
  throw new KeyBlockError('unsupported_version', 'A TR-31 key block starts with its version: A, B, C, D or E.');
}

/** Values are not looked up in the standard's tables, as HSM makers add their own. */
function field(value: string, width: number, name: string): string {
  if (value.length === width && /^[0-9A-Za-z]+$/.test(value)) return value;
  const expected = width === 1 ? 'one letter or digit' : `${width} letters or digits`;
  throw new KeyBlockError('bad_header', `The ${name} in the key block header must be ${expected}.`);
}

function badBlock(index: number, fault: string): KeyBlockError {
  return new KeyBlockError('bad_optional_block', `Optional block ${index + 1} of the key block ${fault}.`);
}

function checkBlock(block: OptionalBlock, index: number): OptionalBlock {
  if (!ID.test(block.id)) throw badBlock(index, 'has an ID that is not two letters or digits');
  if (!PRINTABLE.test(block.data)) throw badBlock(index, 'holds a character that is not printable ASCII');
  return block;
}

function hexAt(text: string, at: number, digits: number): number {
  const part = text.slice(at, at + digits);
  return /^[0-9A-Fa-f]+$/.test(part) ? parseInt(part, 16) : NaN;
}

/**
 * Where an optional block's data lies. A length of `00` means that an extended length follows, preceded by its own
 * size. X9.143 gives that size in digits (`04`), and some software in bytes (`02`). A two-digit length would fit the
 * short form, so `02` is read as bytes first.
 */
function dataSpan(text: string, start: number): { from: number; to: number } | undefined {
  const short = hexAt(text, start + 2, 2);
  const size = hexAt(text, start + 4, 2);
  const readings =
    short === 0
      ? (size <= 2 ? [2 * size, size] : [size, 2 * size]).map((digits) => ({
          from: start + 6 + digits,
          to: start + hexAt(text, start + 6, digits),
        }))
      : [{ from: start + 4, to: start + short }];
  return readings.find(({ from, to }) => to >= from && to <= text.length);
}

/** Reads the header (X9.143:2021 6.2, table 1) of a normalised block, and says where it ends. */
export function readHeader(text: string): { header: KeyBlockHeader; end: number } {
  const count = text.slice(12, 14);
  if (!/^\d\d$/.test(count)) {
    throw new KeyBlockError('bad_header', 'The number of optional blocks in the key block header must be two digits.');
  }
  const header: KeyBlockHeader = {
    version: versionOf(text.charAt(0)),
    length: text.length,
    keyUsage: field(text.slice(5, 7), 2, 'key usage'),
    algorithm: field(text.charAt(7), 1, 'algorithm'),
    modeOfUse: field(text.charAt(8), 1, 'mode of use'),
    keyVersion: field(text.slice(9, 11), 2, 'key version'),
    exportability: field(text.charAt(11), 1, 'exportability'),
    optionalBlockCount: Number(count),
    reserved: field(text.slice(14, 16), 2, 'reserved field'),
    optionalBlocks: [],
  };
  let end = FIXED_LENGTH;
  for (let index = 0; index < header.optionalBlockCount; index++) {
    const span = dataSpan(text, end);
    if (!span) throw badBlock(index, 'has a length that does not fit');
    header.optionalBlocks.push(
      checkBlock({ id: text.slice(end, end + 2), data: text.slice(span.from, span.to) }, index),
    );
    end = span.to;
  }
  return { header, end };
}

function writeBlock({ id, data }: OptionalBlock): string {
  const hex = (value: number, digits: number) => value.toString(16).toUpperCase().padStart(digits, '0');
  return data.length + 4 <= 0xff ? id + hex(data.length + 4, 2) + data : `${id}0004${hex(data.length + 10, 4)}${data}`;
}

/** Writes the header (X9.143:2021 6.2, table 1). `bodyLength` is the number of characters that will follow it. */
export function writeHeader(attributes: KeyBlockAttributes, bodyLength: number): string {
  const { version, keyVersion = '00', reserved = '00', optionalBlocks = [] } = attributes;
  const chosen = optionalBlocks.filter(({ id }) => id !== 'PB').map(checkBlock);
  const repeated = chosen.findIndex((block, index) => chosen.findIndex(({ id }) => id === block.id) < index);
  if (repeated >= 0) throw badBlock(repeated, 'repeats the ID of an earlier one');

  const blocks = chosen.map(writeBlock);
  const size = BLOCK_BYTES[VERSIONS[version].cipher];
  const over = blocks.join('').length % size;
  if (over > 0) blocks.push(writeBlock({ id: 'PB', data: '0'.repeat((2 * size - over - 4) % size) }));
  if (blocks.length > 99) throw badBlock(99, 'is past the limit of 99');

  const length = FIXED_LENGTH + blocks.join('').length + bodyLength;
  if (length > MAX_LENGTH) {
    throw new KeyBlockError(
      'bad_length',
      `The key block would be ${length} characters long; the limit is ${MAX_LENGTH}.`,
    );
  }
  return [
    version,
    String(length).padStart(4, '0'),
    field(attributes.keyUsage, 2, 'key usage'),
    field(attributes.algorithm, 1, 'algorithm'),
    field(attributes.modeOfUse, 1, 'mode of use'),
    field(keyVersion, 2, 'key version'),
    field(attributes.exportability, 1, 'exportability'),
    String(blocks.length).padStart(2, '0'),
    field(reserved, 2, 'reserved field'),
    ...blocks,
  ].join('');
}
