import { toHex } from '#dukpt';
import { base64, profileText, type TestKms } from './kms.js';

export const methods = { ecdh: { type: 'exchange-ec' }, tr34: { type: 'exchange-rsa', bits: 2048 } };

/** Gives each installation the exchange keys `ecdh` and `tr34`, and the other's as the partners of the same names. */
export async function introduce(a: TestKms, b: TestKms) {
  for (const [name, spec] of Object.entries(methods)) {
    await Promise.all([a, b].map(({ staff }) => staff.call('generateKey', { name, ...spec })));
    for (const [from, to] of [
      [a, b],
      [b, a],
    ]) {
      const { certificate } = await from.staff.call('getKeyCertificate', { name });
      await to.staff.call('addPartner', { name, certificate: base64(certificate) });
    }
  }
}

/** Exports a key, and gives a function that imports it at the other side. */
export async function send(from: TestKms, to: TestKms, method, name, terms = {}) {
  const parties = { name, exchangeKey: method, partner: method, ...terms };
  if (method === 'ecdh') {
    const { block, sharedInfo } = (await from.staff.call('exportKeyEcdh', parties)).approval.result;
    const receive = (more = {}) => to.staff.call('importKeyEcdh', { ...parties, block, sharedInfo, ...more });
    return Object.assign(receive, { block });
  }
  const { nonce } = await to.staff.call('issueNonce', { name: method });
  const { block } = (await from.staff.call('exportKeyTr34', { ...parties, nonce })).approval.result;
  const receive = (more = {}) => to.staff.call('importKeyTr34', { ...parties, form: undefined, token: block, ...more });
  return Object.assign(receive, { block });
}

let readers = 0;

/** Sends a new BDK, keys a reader with it at the sender, and expects the receiver to decrypt that reader's swipe. */
export async function expectSharedReader(from: TestKms, to: TestKms, method, terms = {}) {
  const name = `shared-${++readers}`;
  const { kcv } = await from.staff.call('generateKey', { name, type: 'bdk-tdes', exportable: true });
  const receive = await send(from, to, method, name, terms);
  expect(await receive()).toMatchObject({ type: 'bdk-tdes', kcv, state: 'active', origin: 'key-block' });
  await from.apply(profileText(name, `dukpt: { slot1: ${name} }`));
  const { reader } = await from.provisioned(`SHARED${readers}`, name);
  const payload = reader.swipe().toString('latin1');
  const own = await from.shop.call('decrypt', { payload });
  const grants = [{ merchant: 'shop', ksnPrefix: own.ksn.slice(0, 14), variants: ['data', 'pin'] }];
  await to.staff.call('setKeyGrants', { name, grants });
  expect(own.card.pan).toMatch(/^\d{13,19}$/);
  expect((await to.shop.call('decrypt', { payload })).card).toEqual(own.card);
}

export function withByteChanged(hex: string, at: number) {
  const bytes = Buffer.from(hex, 'hex');
  bytes[(at + bytes.length) % bytes.length] ^= 1;
  return toHex(bytes);
}
