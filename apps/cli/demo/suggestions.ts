import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { KeyroomClient } from '#api';
import { deriveInitialKey, deriveTransactionKey, parseHex, tdesEncrypt, toHex, withCounter, workingKey } from '#dukpt';
import { testCards, type SimulatedReader } from '#simulator';
import { shellWord } from '../io/layout.js';
import type { Access } from './line.js';
import { testBdk } from './seed.js';

/** What a reader that was keyed elsewhere from the test BDK would send. */
function externalSwipe(): object {
  const ksn = withCounter(Buffer.concat([Buffer.from('DEMO'), randomBytes(6)]), 1);
  const key = workingKey(deriveTransactionKey(deriveInitialKey(parseHex(testBdk, 'The BDK'), ksn), ksn), 'pin');
  const track = Buffer.from(testCards.visa.track2 ?? '');
  const ciphertext = tdesEncrypt(key, Buffer.concat([track], Math.ceil(track.length / 8) * 8), { mode: 'cbc' });
  return { ksn: toHex(ksn), ciphertext: toHex(ciphertext), key: 'test-bdk', variant: 'pin' };
}

/** A console login, and a command that decrypts a swipe which the service has not yet seen. */
export async function suggestions({ url, tokens }: Access, folder: string, reader: SimulatedReader | undefined) {
  const { path } = await new KeyroomClient({ url, token: tokens.admin }).call('createLoginLink', {});
  const swipe = reader && { payload: reader.swipe({ track2: testCards.visa.track2 }).toString('latin1').trim() };
  const curl = [
    ...['curl', '-s', `${url}/v1/decrypt`],
    ...['-H', `Authorization: Bearer ${tokens.merchant}`, '-H', 'Content-Type: application/json'],
    ...['-d', JSON.stringify(swipe ?? externalSwipe())],
  ];
  return { console: url + path, curl: curl.map(shellWord).join(' '), tokensFile: join(folder, 'demo.json') };
}
