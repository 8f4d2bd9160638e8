/** ISO 9564-1 PIN blocks. */
import { randomBytes } from 'node:crypto';
import { toHex, xor } from './bytes.js';
import { aesDecrypt, aesEncrypt } from './ciphers.js';
import { DukptError } from './error.js';

const ECB = { mode: 'ecb' } as const;

function pinField(format: string, pin: string, fill: string): Buffer {
  if (!/^\d{4,12}$/.test(pin)) throw new DukptError('bad_pin', 'A PIN is 4 to 12 decimal digits.');
  return Buffer.from(`${format}${pin.length.toString(16)}${pin}`.padEnd(16, fill), 'hex');
}

function readPinField(field: Buffer, layout: RegExp): string {
  const [, length = '', pin] = layout.exec(toHex(field)) ?? [];
  if (pin?.length !== parseInt(length, 16)) {
    throw new DukptError('bad_pin_block', 'This is not a PIN block for that account. Check the key and card number.');
  }
  return pin;
}

function checkPan(pan: string): void {
  if (!/^\d{1,19}$/.test(pan)) throw new DukptError('bad_pan', 'A card number is 1 to 19 decimal digits.');
}

function checkBlock(block: Buffer, length: number): void {
  if (block.length !== length) {
    throw new DukptError('bad_data_length', `This PIN block must be ${length} bytes long, not ${block.length}.`);
  }
}

/** The rightmost twelve digits before the check digit. */
function panField0(pan: string): Buffer {
  checkPan(pan);
  return Buffer.from(pan.slice(-13, -1).padStart(16, '0'), 'hex');
}

/** How many digits there are beyond twelve, then the whole number. */
function panField4(pan: string): Buffer {
  checkPan(pan);
  const digits = pan.padStart(12, '0');
  return Buffer.from(`${digits.length - 12}${digits}`.padEnd(32, '0'), 'hex');
}

/**
 * A clear PIN block in ISO 9564-1 format 0. `pan` is the whole card number, with its check digit.
 *
 * @example
 * const block = encodePinBlock0('1234', '4012345678909');
 * toHex(block); // => '041274EDCBA9876F'
 * decodePinBlock0(block, '4012345678909'); // => '1234'
 */
export function encodePinBlock0(pin: string, pan: string): Buffer {
  return xor(pinField('0', pin, 'F'), panField0(pan));
}

/** The PIN in a clear format 0 block. Throws `bad_pin_block` if the result is not a well-formed PIN field. */
export function decodePinBlock0(block: Buffer, pan: string): string {
  checkBlock(block, 8);
  return readPinField(xor(block, panField0(pan)), /^0([4-9A-C])(\d+)F+$/);
}

/**
 * An encrypted format 4 block. It has no clear form, since the card number is mixed in between two encryptions.
 *
 * @example
 * const key = Buffer.from('AF8CB133A78F8DC2D1359F18527593FB', 'hex');
 * const block = encryptPinBlock4(key, '1234', '4111111111111111');
 * decryptPinBlock4(key, block, '4111111111111111'); // => '1234'
 */
export function encryptPinBlock4(key: Buffer, pin: string, pan: string, random: Buffer = randomBytes(8)): Buffer {
  if (random.length !== 8) {
    throw new DukptError('bad_data_length', `A format 4 PIN block takes 8 random bytes, not ${random.length}.`);
  }
  const field = Buffer.concat([pinField('4', pin, 'A'), random]);
  return aesEncrypt(key, xor(aesEncrypt(key, field, ECB), panField4(pan)), ECB);
}

/** The PIN in an encrypted format 4 block. Throws `bad_pin_block` if the result is not a well-formed PIN field. */
export function decryptPinBlock4(key: Buffer, block: Buffer, pan: string): string {
  checkBlock(block, 16);
  const field = aesDecrypt(key, xor(aesDecrypt(key, block, ECB), panField4(pan)), ECB);
  return readPinField(field.subarray(0, 8), /^4([4-9A-C])(\d+)A+$/);
}
