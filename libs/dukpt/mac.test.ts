import { cmac } from '@noble/ciphers/aes.js';
import fc from 'fast-check';
import { seeded } from '../../test/support/property.js';
import { computeMac, macMatches } from './mac.js';

test("AES-CMAC agrees with noble's for messages of any length", () => {
  const key = fc.constantFrom(16, 24, 32).chain((length) => fc.uint8Array({ minLength: length, maxLength: length }));
  const property = fc.property(key, fc.uint8Array({ maxLength: 50, size: 'max' }), (secret, message) =>
    computeMac(Buffer.from(secret), 'aes', 'cmac', Buffer.from(message)).equals(cmac(message, secret)),
  );
  fc.assert(property, seeded(300));
});

test('a MAC matches by its first four bytes or more, and by no fewer', () => {
  const mac = Buffer.from('9CCC78173FC4FB64', 'hex');
  expect([0, 3, 4, 8].map((length) => macMatches(mac, mac.subarray(0, length)))).toEqual([false, false, true, true]);
  expect([macMatches(mac, mac.subarray(4)), macMatches(mac, Buffer.concat([mac], 9))]).toEqual([false, false]);
});
