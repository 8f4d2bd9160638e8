import { computeMac, toHex } from '#dukpt';
import { base64, refusal, TestKms } from '../support/kms.js';
import { describeVectors } from '../support/vectors.js';

/** Starts a service where the merchant has every use of each of these BDKs. `nameOf` gives a BDK's name there. */
function withKeys(bdks: [hex: string, type: string][]) {
  const names = new Map();
  const running = { nameOf: (bdk) => names.get(bdk) };
  beforeAll(async () => {
    const kms = (running.kms = await TestKms.start());
    running.masked = kms.client(await kms.tokenFor(['merchant'], { merchant: 'shop' }));
    for (const [bdk, type] of new Map(bdks)) {
      const name = type === 'bdk-tdes' ? 'test-bdk' : `aes-${4 * bdk.length}`;
      if (type !== 'bdk-tdes') await kms.staff.call('importKey', { name, type, file: base64(bdk) });
      const grants = [{ merchant: 'shop', variants: ['data', 'pin'], macs: ['verify', 'generate'] }];
      await kms.staff.call('setKeyGrants', { name, grants });
      names.set(bdk, name);
    }
  });
  afterAll(() => running.kms.close());
  return running;
}

describeVectors('swipes-more.json', ({ cases }) => {
  const running = withKeys(cases.map(({ id, bdk }) => [bdk, id.includes('aes-dukpt') ? 'bdk-aes' : 'bdk-tdes']));

  test.each(cases.filter(({ expectPan }) => expectPan))('$id gives its card', async ({ id, request, expectPan }) => {
    expect((await running.kms.shop.call('decrypt', request)).card.pan).toBe(expectPan);
    const { card } = await running.masked.call('decrypt', request);
    // This card's track follows opaque tags and has the month 14, so it cannot be told from a forgery.
    const isWithheld = id === 'dynapro-f8';
    const masked = expectPan.slice(0, 6).padEnd(expectPan.length - 4, '*') + expectPan.slice(-4);
    expect(card.maskedPan).toBe(isWithheld ? null : masked);
  });

  test.each(cases.filter(({ expectPan }) => !expectPan))('$id is refused', async ({ request }) => {
    for (const client of [running.kms.shop, running.masked]) {
      expect(await refusal(client.call('decrypt', request))).toMatchObject({ code: 'undecryptable' });
    }
  });

  test.each(cases.filter(({ request }) => request.payload))('$id is not taken for ciphertext', async ({ request }) => {
    const misplaced = { ksn: 'FFFF9876543210E00001', ciphertext: request.payload };
    expect(await refusal(running.kms.shop.call('decrypt', misplaced))).toMatchObject({ code: 'payload_as_ciphertext' });
  });
});

describeVectors('dukpt-mac.json', ({ tdesDukpt, aesDukptMac, iso9797 }) => {
  const running = withKeys([[tdesDukpt.bdk, 'bdk-tdes'], ...aesDukptMac.rows.map(({ bdk }) => [bdk, 'bdk-aes'])]);
  const algorithms = {
    retailMac4: 'retail',
    retailMac8: 'retail',
    algorithm1: 'cbc',
    cmac: 'cmac',
    hmacSha256: 'hmac-sha256',
  };
  const rows = [tdesDukpt, aesDukptMac].flatMap(({ rows, bdk, message }) =>
    rows.map((row) => ({ bdk, message, ...row })),
  );

  test.each(rows)('MACs under $ksn, row %#', async ({ bdk, ksn, message, keyBits, request, response }) => {
    for (const name of Object.keys(request)) {
      const input = { ksn, message, keyBits, algorithm: algorithms[name] };
      const { key } = await running.masked.call('verifyMac', { ...input, mac: request[name] });
      expect(key).toBe(running.nameOf(bdk));
      const { mac } = await running.masked.call('generateMac', { ...input, key, length: response[name].length / 2 });
      expect(mac).toBe(response[name]);
    }
  });

  test.each(iso9797.rows)('ISO 9797-1 algorithm $algorithm, padding $padding', ({ algorithm, padding, key, mac }) => {
    const [secret, message] = [key, iso9797.message].map((hex) => Buffer.from(hex, 'hex'));
    expect(toHex(computeMac(secret, 'tdes', algorithm === 1 ? 'cbc' : 'retail', message, padding))).toBe(mac);
  });
});
