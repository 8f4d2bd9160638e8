// `C8` and `C9` (PM098 pp. 112-116).
import { encodeTlv } from '#card';
import { bytesOf, uint16 } from './bytes.js';
import { protocol2, replyCodes, unexpected, type Command } from './command.js';
import { checkRange, ProtocolError } from './error.js';
import { packedAmount } from './reads.js';

/** In the order of their codes, 01 to 03. */
export const cardInterfaces = ['both', 'contactless', 'stripe'] as const;

/** The result codes of `C9`, by name. After `success` the host must get the payment authorised online. */
export const transactionCodes = {
  success: 0x00,
  'approved-offline': 0x01,
  'declined-offline': 0x02,
  'unsupported-card': 0x03,
  'could-not-start': 0x04,
  'chip-fault': 0x05,
  'no-candidate-application': 0x06,
  'timed-out': 0x07,
  'card-blocked': 0x08,
  'application-blocked': 0x09,
  'bad-stripe-data': 0x0a,
  'transaction-fault': 0x0b,
  'authentication-failed': 0x0c,
  'cardholder-verification-failed': 0x0e,
  'log-full': 0x10,
  'remove-card': 0x11,
  'try-again': 0x12,
  'second-tap-needed': 0x20,
  'use-another-interface': 0x33,
  'more-than-one-card': 0x37,
  terminated: 0x39,
  'no-candidate-use-another-interface': 0x86,
  'authentication-failed-use-another-interface': 0x8c,
} as const;

export type TransactionResult = keyof typeof transactionCodes;

export interface TransactionRequest {
  /** In minor units, such as cents. */
  amount: number;
  /** The ISO 4217 number, such as 840. By default the reader uses its own. */
  currency?: number;
  /** `both` by default. */
  interfaces?: (typeof cardInterfaces)[number];
  /** How long the reader waits for a card: 1 to 65,535 ms. */
  timeoutMs: number;
}

/**
 * The manual's list of tags was not available, so EMV's are sent; a reader ignores tags that it does not know. The
 * time-out is optional to the reader, but is always sent, since a first tag could be mistaken for it.
 */
export function startTransaction({ amount, currency, interfaces = 'both', timeoutMs }: TransactionRequest): Command {
  checkRange('The time to wait for a card, in milliseconds,', timeoutMs, 1, 0xffff);
  if (!cardInterfaces.includes(interfaces)) {
    throw new ProtocolError('bad_argument', `The interfaces must be one of ${cardInterfaces.join(', ')}.`);
  }
  const tags = [
    { tag: '9F02', value: packedAmount(amount) },
    { tag: '9C', value: Buffer.of(0) },
  ];
  if (currency !== undefined) {
    checkRange('A currency number', currency, 1, 999);
    tags.push({ tag: '5F2A', value: Buffer.from(String(currency).padStart(4, '0'), 'hex') });
  }
  const message = bytesOf(0xc8, cardInterfaces.indexOf(interfaces) + 1, uint16(timeoutMs), encodeTlv(tags));
  return protocol2('C8 start transaction', message, { repeatable: false });
}

export const cancelTransaction = (): Command => protocol2('C8 cancel transaction', bytesOf(0xc8, 0));

/** The host's answer to `C9`. No reply to it is documented. */
export const acknowledgeResult = (): Command =>
  protocol2('5E acknowledge result', bytesOf(replyCodes.done), { repeatable: false });

export interface TransactionReport {
  /** `unknown` for a code that the manual does not list. */
  result: TransactionResult | 'unknown';
  code: number;
  /** 4 is a swipe. The other values are unknown. */
  posEntry?: number;
  /** Card data, which may be in clear. */
  data: Buffer;
}

/**
 * Reads the head of a `C9` message. `parseSwipe` reads its card data.
 *
 * @example
 * readTransactionReport(Buffer.from('C93700', 'hex')).result; // => 'more-than-one-card'
 */
export function readTransactionReport(message: Buffer): TransactionReport {
  const [head, code, posEntry] = message;
  if (head !== 0xc9 || code === undefined) throw unexpected('a transaction result', message);
  const names = Object.keys(transactionCodes) as TransactionResult[];
  const result = names.find((name) => transactionCodes[name] === code) ?? 'unknown';
  return { result, code, posEntry, data: message.subarray(3) };
}
