import assert from 'node:assert/strict';
import { createCipheriv } from 'node:crypto';
import Dukpt from 'dukpt';
import {
  deriveInitialKey,
  deriveTransactionKey,
  initialKeyDeriver,
  tdesDecrypt,
  toHex,
  withCounter,
  workingKey,
} from '#dukpt';
import { atLeast, interleave, median, rounded, type Figure } from '../figure.js';
import { bdks } from '../rig/installation.js';
import { Random } from '../rig/random.js';

const bdk = bdks['test-bdk'];
const bdkHex = toHex(bdk);
const plaintext = '%B4111111111111111^TEST/CARD^30121010000000000?;4111111111111111=3012101000000?'.padEnd(80, '0');
const random = new Random('dukpt');

const dataKey = (initialKey: Buffer, ksn: Buffer) => workingKey(deriveTransactionKey(initialKey, ksn), 'dataRequest');

const samples = Array.from({ length: 4096 }, () => {
  const ksn = withCounter(Buffer.from(Array.from({ length: 10 }, () => random.below(256))), random.counter(21));
  const cipher = createCipheriv('des-ede-cbc', dataKey(deriveInitialKey(bdk, ksn), ksn), Buffer.alloc(8));
  return { ksn: toHex(ksn), ciphertext: toHex(cipher.setAutoPadding(false).update(plaintext, 'latin1')) };
});

/** Decryptions a second over about a second, each from hex to text, and each compared with the plaintext. */
function rate(decrypt: (ksn: string, ciphertext: string) => string): number {
  const started = performance.now();
  let done = 0;
  for (; performance.now() - started < 1000; done += samples.length) {
    for (const { ksn, ciphertext } of samples) assert(decrypt(ksn, ciphertext) === plaintext, 'A plaintext is wrong.');
  }
  return (1000 * done) / (performance.now() - started);
}

export const npmDukptRate = () =>
  rate((ksn, ciphertext) =>
    new Dukpt(bdkHex, ksn).dukptDecrypt(ciphertext, { decryptionMode: '3DES', outputEncoding: 'ascii' }),
  );

const ourRate = (initialKey: (ksn: Buffer) => Buffer) =>
  rate((hex, ciphertext) => {
    const ksn = Buffer.from(hex, 'hex');
    const key = dataKey(initialKey(ksn), ksn);
    return tdesDecrypt(key, Buffer.from(ciphertext, 'hex'), { mode: 'cbc' }).toString('latin1');
  });

export async function dukpt(): Promise<Figure[]> {
  const deriver = initialKeyDeriver(bdk);
  const rates = await interleave(5, {
    peer: npmDukptRate,
    kept: () => ourRate(deriver),
    afresh: () => ourRate((ksn) => deriveInitialKey(bdk, ksn)),
  });
  const peer = median(rates.peer);
  const ratioTo = (ours: number) => ({ value: ours / peer, unit: 'x', from: `${rounded(ours)}/s, ${rounded(peer)}/s` });
  return [
    { name: 'BDK to plaintext, relative to npm dukpt', ...ratioTo(median(rates.kept)), target: atLeast(6) },
    { name: 'The same, scheduling the BDK for each swipe', ...ratioTo(median(rates.afresh)) },
  ];
}
