import { ansiBdk, base64, profileText, refusal, TestKms } from './support/kms.js';

let kms: TestKms;
beforeAll(async () => void (kms = await TestKms.start()));
afterAll(() => kms.close());

test('every mistake is reported with its line and the nearest name', async () => {
  await kms.staff.call('importKey', { name: 'same-bdk', type: 'bdk-tdes', file: base64(ansiBdk) });
  const text = 'name: bad\nhostKey: test-hots\noutput: dukpt-tdes\ndukpt:\n  slot1: test-bdk\n  slot2: same-bdk\n';
  const { detail } = await refusal(kms.apply(`${text}emv:\n  capks: test-keys\n`));
  expect(detail.split('\n')).toEqual([
    'Line 2: There is no host key "test-hots". Did you mean "test-host"?',
    'Line 6: test-bdk and same-bdk are one key, so both slots would hold the same key.',
    'Line 8: There is no CA key set "test-keys". Did you mean "test-ca-keys"?',
  ]);
  expect(await refusal(kms.staff.call('getProfile', { name: 'bad' }))).toMatchObject({ status: 404 });
});

test('a key of the wrong type, or one that has been withdrawn since, is refused', async () => {
  expect((await refusal(kms.apply(profileText('typed', 'dukpt: { slot1: test-wallet }')))).detail).toContain(
    'bdk-tdes',
  );
  await kms.staff.call('generateKey', { name: 'brief', type: 'bdk-tdes' });
  await kms.apply(profileText('brief', 'dukpt: { slot1: brief }'));
  await kms.staff.call('setKeyState', { name: 'brief', state: 'decrypt-only', reason: 'old' });
  expect(await kms.run((await kms.plug('BRIEF01')).link, 'brief')).toMatchObject({ code: 'key_decrypt_only' });
});
