import { ansiBdk, base64, refusal, TestKms } from '../support/kms.js';
import { describeVectors } from '../support/vectors.js';

/** Starts a service for the tests of one file of vectors. */
function withService() {
  const running = {};
  beforeAll(async () => (running.kms = await TestKms.start()));
  afterAll(() => running.kms.close());
  return running;
}

describeVectors('swipes.json', ({ bdk, swipes }) => {
  const running = withService();
  const item = ({ ksn, ciphertext, keyVariant }) => ({
    ksn,
    ciphertext,
    variant: keyVariant === 'pin' ? 'pin' : 'data',
  });
  const decrypt = (input) => running.kms.shop.call('decrypt', input);
  beforeAll(() => {
    expect(bdk).toBe(ansiBdk);
    const grants = [{ merchant: 'shop', variants: ['pin', 'data'] }];
    return running.kms.staff.call('setKeyGrants', { name: 'test-bdk', grants });
  });

  test.each(swipes.filter(({ pin }) => !pin))('$id decrypts through HTTP', async (swipe) => {
    for (const input of [item(swipe), { ...item(swipe), variant: undefined }]) {
      const { card, tracks } = await decrypt(input);
      expect({ pan: card.pan ?? null, luhnValid: card.luhnValid }).toEqual({
        pan: swipe.pan,
        luhnValid: swipe.luhnValid,
      });
      if (swipe.plaintextAscii) expect(Object.values(tracks)).toEqual([swipe.plaintextAscii.replace(/\?.$/, '?')]);
    }
  });

  test.each(swipes.filter(({ pin }) => pin))('$id is refused', async (swipe) => {
    expect(await refusal(decrypt(item(swipe)))).toMatchObject({ status: 422, code: 'undecryptable' });
  });

  test.each(swipes.filter(({ rawFrameHex }) => rawFrameHex))('the frame of $id is a payload', async (swipe) => {
    expect(await decrypt({ payload: swipe.rawFrameHex })).toMatchObject({ format: 'idtech', card: { pan: swipe.pan } });
    const misplaced = { ksn: swipe.ksn, ciphertext: swipe.rawFrameHex };
    expect(await refusal(decrypt(misplaced))).toMatchObject({ code: 'payload_as_ciphertext' });
  });
});

describeVectors('bezel5-security.json', ({ exampleHostKey, verified: { rsaSwipe } }) => {
  const running = withService();

  test("a real reader's RSA swipe decrypts under the manual's key, imported from its three numbers", async () => {
    const { staff, shop } = running.kms;
    const key = await staff.call('importKey', {
      name: 'manual',
      type: 'host',
      file: base64(JSON.stringify(exampleHostKey)),
    });
    expect(key.kcv).toBe('120370');
    const { card, tracks } = await shop.call('decrypt', { payload: rsaSwipe.payload, key: 'manual' });
    expect(card.pan).toBe('5413123456784808');
    expect(tracks).toEqual({ track1: rsaSwipe.track1 });
  });
});
