import { PadError } from './error.js';

/** The pad's own error code, and what it means. */
export interface Refusal {
  ok: false;
  code: string;
  meaning: string;
}

/** The answer to `76`: a KSN with its counter, and the test PIN encrypted under that KSN's key. */
export interface PinProof {
  ok: true;
  ksn: Buffer;
  pinBlock: Buffer;
}

const loadErrors: Record<string, string> = {
  1: 'it is not in inject mode',
  3: 'it is out of memory',
  4: 'its key store cannot be read',
  7: 'it cannot decrypt the key',
  A: 'the key block is malformed',
  B: 'the key is longer than its loading key',
  C: 'the key block is not under its loading key',
  D: 'it has no loading key',
  E: 'the key has the wrong usage',
  F: 'it has had too many loads',
};

const proofErrors: Record<string, string> = {
  0: 'the account number is missing',
  2: 'the account number is too short',
  3: 'the account number is too long',
  4: 'the account number is not digits',
  5: 'the request is neither debit nor credit',
  6: 'the request timed out',
  8: 'the amount is wrong',
  A: 'it has no key',
  B: 'its flash memory has a fault',
  C: 'it is out of memory',
  F: 'its counter is used up',
  G: 'a file is missing, or failed authentication',
};

const faults: Record<string, string> = { 1: 'RAM', 2: 'ROM', 5: 'master key checksum' };

const refusal = (code: string, meanings: Record<string, string>): Refusal => ({
  ok: false,
  code,
  meaning: meanings[code] ?? 'the manual does not list this error',
});

function match(reply: Buffer, form: RegExp, id: string): (string | undefined)[] {
  const found = form.exec(reply.toString('latin1'));
  if (!found) throw new PadError('bad_reply', `The pad's reply to ${id} is not in the form that its manual gives.`);
  return found.slice(1);
}

/** Undefined for a pad whose serial number was never set, which answers with zeros (p. 37). */
export function readSerialNumber(reply: Buffer): string | undefined {
  const [serial = ''] = match(reply, /^06 *([0-9A-Za-z][\w.-]{0,15})? *$/, '06');
  return /^0*$/.test(serial) ? undefined : serial;
}

/** The parts that failed the self-test; none for a healthy pad (p. 50). */
export function readSelfTest(reply: Buffer): string[] {
  const [codes = ''] = match(reply, /^16(\w{1,8})$/, '16');
  return [...codes].filter((code) => code !== '0').map((code) => faults[code] ?? `fault ${code}`);
}

/** Whether the slot holds a key (pp. 34-35). */
export const readKeyStatus = (reply: Buffer): boolean => match(reply, /^04([0F])$/, '04')[0] === 'F';

/** The answer to `90` or `94` (p. 256). */
export function readLoadResult(reply: Buffer): { ok: true } | Refusal {
  const [code] = match(reply, /^91(?:0|1(\w?))$/, 'an initial key');
  return code === undefined ? { ok: true } : refusal(code, { ...loadErrors, 2: 'the key is not hex' });
}

/** The answer to `02` (p. 30). An empty reply stands for a bare EOT, and is a refusal with an empty code. */
export function readMasterKeyResult(reply: Buffer): { ok: true } | Refusal {
  if (reply.length === 0) return { ok: false, code: '', meaning: 'it ended the exchange' };
  const [code] = match(reply, /^02(?:\?(\w?)$|(?!\?))/, '02');
  return code === undefined ? { ok: true } : refusal(code, { ...loadErrors, 2: 'it holds that key already' });
}

/**
 * The answer to `76` (p. 245). The pad may drop a KSN's leading Fs, and they are put back. `710` alone is an error.
 *
 * @example
 * const proof = readProof(Buffer.from('7109876543210E000011B9C1845EB993A7A'));
 * proof.ok && proof.ksn.toString('hex'); // => 'ffff9876543210e00001'
 */
export function readProof(reply: Buffer): PinProof | Refusal {
  const [ksn, block = '', code = ''] = match(reply, /^71(?:0([0-9A-F]{1,20})([0-9A-F]{16})|(\w))$/i, '76');
  if (ksn === undefined) return refusal(code, proofErrors);
  return { ok: true, ksn: Buffer.from(ksn.padStart(20, 'F'), 'hex'), pinBlock: Buffer.from(block, 'hex') };
}
