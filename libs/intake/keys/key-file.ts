import { IntakeError, refuseOver } from '../error.js';
import { decodeText, positionIn } from '../text.js';

/**
 * The bytes of a key saved as hex text, in groups or on several lines, with or without `0x`, quotes and comments.
 *
 * @example
 * const file = Buffer.from('# Test BDK\n0123 4567 89AB CDEF\nFEDC BA98 7654 3210\n');
 * toHex(readKeyFile(file)); // => '0123456789ABCDEFFEDCBA9876543210'
 */
export function readKeyFile(bytes: Uint8Array): Buffer {
  refuseOver(1, bytes, 'key file');
  const text = keyText(bytes).replace(/(#|\/\/).*/g, (comment) => ' '.repeat(comment.length));
  if (text.includes('-----BEGIN')) throw invalid('The file is PEM. Only a host key comes in that form.');

  const place = (offset: number) => {
    const { line, column } = positionIn(text, offset);
    return `line ${line}, position ${column}`;
  };
  let digits = '';
  for (const { 0: group, index } of text.matchAll(/[^\s\u200B:,;"'“”‘’-]+/g)) {
    const prefix = /^0x./i.test(group) ? 2 : 0;
    const bad = group.slice(prefix).search(/[^0-9a-f]/i);
    if (bad >= 0) {
      throw invalid(
        `The character at ${place(index + prefix + bad)} is not a hex digit. ` +
          'The file must hold the key alone, with no label.',
      );
    }
    if (prefix && group.length % 2) throw invalid(`The group at ${place(index)} has an odd number of hex digits.`);
    digits += group.slice(prefix);
  }
  if (!digits) throw invalid('The key file holds no key. Write the key in it as hex digits.');
  if (digits.length % 2) {
    throw invalid(`The key has an odd number of hex digits (${digits.length}): one is missing or extra.`);
  }
  return Buffer.from(digits, 'hex');
}

function keyText(bytes: Uint8Array): string {
  try {
    return decodeText(bytes);
  } catch (error) {
    if (!(error instanceof IntakeError)) throw error;
    throw new IntakeError('not_text', 'The key file is not text. Save the key as hex digits in a plain text file.');
  }
}

const invalid = (message: string) => new IntakeError('key_file_invalid', message);
