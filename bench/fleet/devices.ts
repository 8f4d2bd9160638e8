/** A fleet's readers are not simulated: each one's serial, KSN and keys are derived from its number. */
import { hash } from 'node:crypto';
import type { Decryption } from '#api';
import { deriveTransactionKey, initialKeyDeriver, tdesEncrypt, toHex, withCounter, workingKey } from '#dukpt';
import { defaultDialect, formatSwipe } from '#protocol';
import { stripeCard } from '#simulator';
import { bdks } from '../rig/installation.js';

export const serialOf = (device: number) => `F${String(device).padStart(7, '0')}`;
export const sessionIdOf = (device: number) => hash('sha256', `session ${device}`, 'buffer').subarray(0, 8);

/** Scattered, so that neighbours in one index are not neighbours in the next. */
export function ksnOf(device: number, counter = 0): Buffer {
  const ksn = Buffer.from('FFFF0000000000000000', 'hex');
  ksn.writeUInt32BE(Math.imul(device + 1, 0x9e3779b1) >>> 0, 3);
  return withCounter(ksn, counter);
}

const initialKeyOf = initialKeyDeriver(bdks['test-bdk']);
const pans = ['4111111111111111', '5555555555554444', '378282246310005'];

export interface Swipe {
  payload: string;
  isAnsweredBy(answer: Partial<Decryption>): boolean;
}

/** Tracks 1 and 2 and the session ID, as a Bezel5 sends them. */
export function swipeOf(device: number, counter: number): Swipe {
  const ksn = ksnOf(device, counter);
  const variant = defaultDialect.trackKey === 'data' ? 'dataRequest' : defaultDialect.trackKey;
  const key = workingKey(deriveTransactionKey(initialKeyOf(ksn), ksn), variant);
  const encrypt = (data: Buffer) =>
    tdesEncrypt(key, Buffer.concat([data], Math.ceil(data.length / 8) * 8), { mode: defaultDialect.trackCipher });
  const pan = pans[counter % pans.length] ?? '';
  const { track1 = '', track2 = '' } = stripeCard(pan);
  const output = formatSwipe({
    output: 'dukpt-tdes',
    tracks: [encrypt(Buffer.from(track1)), encrypt(Buffer.from(track2)), Buffer.alloc(0)],
    ksn,
    sessionId: encrypt(sessionIdOf(device)),
  });
  return {
    payload: output.toString('latin1'),
    isAnsweredBy: ({ card, tracks, ...answer }) =>
      card?.pan === pan &&
      tracks?.track1 === track1 &&
      tracks.track2 === track2 &&
      answer.device === serialOf(device) &&
      answer.ksn === toHex(ksn) &&
      answer.replay === false,
  };
}
