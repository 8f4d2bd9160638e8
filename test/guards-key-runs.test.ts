import { Sandbox } from './support/cli.js';
import { bytes, swiped } from './support/decryption.js';
import { codeOf } from './support/key-room.js';
import { profileText, TestKms } from './support/kms.js';

let kms: TestKms;
beforeAll(async () => {
  kms = await TestKms.start({}, { workers: false });
  await kms.staff.call('createMerchant', { name: 'buyer' });
  await kms.staff.call('generateKey', { name: 'next-bdk', type: 'bdk-tdes' });
  await kms.apply(profileText('next', 'dukpt: { slot1: next-bdk }'));
  await kms.apply(profileText('two-slots', 'dukpt: { slot1: test-bdk, slot2: test-bdk-2 }'));
});
afterAll(() => kms.close());

const reason = 'a drill';
const [loadKey, replaceHostKey] = ['\x90\x11', 'I2'];
const starts = (message, start) => message.toString('latin1').startsWith(start);
const changes = (link) => link.log.filter(({ message }) => starts(message, loadKey) || starts(message, replaceHostKey));
const asBuyer = (link, profile = 'simple') => kms.run(link, { profile, merchant: 'buyer' });
const setGrants = (name, ...grants) => kms.staff.call('setKeyGrants', { name, grants });

test.each(['before', 'after'])('a key whose load was cut %s it took effect goes to no later merchant', async (cut) => {
  const serial = `CUT-${cut}`;
  const { link } = await kms.provisioned(serial);
  link.fault = ({ message }) => (starts(message, loadKey) ? { cut } : undefined);
  expect(await kms.run(link, 'next')).toMatchObject({ code: 'link_lost' });
  link.fault = undefined;
  await kms.staff.call('moveDevice', { serial, merchant: 'buyer', reason });
  const sent = changes(link).length;
  expect(await asBuyer(link, 'next')).toMatchObject({ outcome: 'refused', code: 'key_already_issued' });
  expect(changes(link)).toHaveLength(sent);
});

test("a reader whose KSN is in another merchant's range is refused unchanged", async () => {
  await setGrants('test-bdk-2', { merchant: 'shop', ksnPrefix: 'FFFF7700' });
  const { link } = await kms.plug('RANGE01', { ksn: bytes('FFFF7700000001E00000') });
  expect(await asBuyer(link)).toMatchObject({ outcome: 'refused', code: 'ksn_taken' });
  expect(changes(link)).toEqual([]);
  expect(await kms.run(link)).toMatchObject({ outcome: 'provisioned' });
});

test('a test key that is open to one merchant for any KSN still serves others, with a warning', async () => {
  await setGrants('test-bdk', { merchant: 'shop' });
  const { reader, link } = await kms.plug('SHARED1');
  expect(await asBuyer(link)).toMatchObject({ outcome: 'provisioned' });
  expect(await codeOf(kms.shop.call('decrypt', swiped(reader)))).toBe('undecryptable');
  const { warnings } = await setGrants('test-bdk', { merchant: 'shop' }, { merchant: 'buyer', ksnPrefix: '6299' });
  expect(warnings).toEqual([expect.stringContaining('overlaps')]);
  await setGrants('test-bdk');
});

test('a released KSN goes to another reader, but its initial key does not', async () => {
  const ksn = 'FFFF7800000001E00000';
  const first = await kms.provisioned('FIRST01', 'simple', { ksn: bytes(ksn) });
  const setState = (action) => kms.staff.call('setDeviceState', { serial: 'FIRST01', action, reason });
  await setState('quarantine');
  await kms.staff.call('releaseKsn', { ksn, reason });
  await setState('release');
  expect(await kms.staff.call('getDevice', { serial: 'FIRST01' })).toMatchObject({ state: 'failed' });

  const { reader, link } = await kms.plug('SECOND1', { ksn: bytes(ksn) });
  for (const either of [first.link, link]) expect(await kms.run(either)).toMatchObject({ code: 'key_already_issued' });
  expect(await kms.run(link, 'next')).toMatchObject({ outcome: 'provisioned' });
  expect((await kms.shop.call('decrypt', swiped(reader))).device).toBe('SECOND1');
  expect(await codeOf(kms.shop.call('decrypt', swiped(first.reader)))).toBe('undecryptable');
});

test("under bdk-assignment, a reader is refused unchanged until each slot's BDK is its merchant's", async () => {
  await kms.edit('policy', { id: 1 }, { controls: ['bdk-assignment'] });
  const batch = { name: 'b', profile: 'two-slots', merchant: 'shop', file: Buffer.from('serial\nASSIGN1\n') };
  expect(await codeOf(kms.staff.call('createBatch', batch))).toBe('bdk_not_assigned');
  const { link } = await kms.plug('ASSIGN1');
  for (const name of ['test-bdk', 'test-bdk-2']) {
    const refused = { code: 'bdk_not_assigned', message: expect.stringContaining(`${name} `) };
    expect(await kms.run(link, 'two-slots')).toMatchObject(refused);
    await kms.staff.call('assignKey', { name, merchant: 'shop' });
  }
  expect(changes(link)).toEqual([]);
  expect(await kms.run(link, 'two-slots')).toMatchObject({ outcome: 'provisioned' });
  await kms.edit('policy', { id: 1 }, { controls: [] });
});

test('a suspended host key opens no swipe and no challenge, until it is resumed', async () => {
  await kms.apply(profileText('rsa', '', 'rsa'));
  const { reader, link } = await kms.provisioned('PAUSED1', 'rsa');
  await kms.staff.call('generateKey', { name: 'next-host', type: 'host' });
  await kms.apply('name: rehost\nhostKey: next-host\noutput: rsa\n');
  const decrypt = () => kms.shop.call('decrypt', { ...swiped(reader), device: 'PAUSED1' });

  await kms.staff.call('setKeyState', { name: 'test-host', state: 'suspended', reason });
  const sent = changes(link).length;
  expect(await codeOf(decrypt())).toBe('key_suspended');
  expect(await kms.run(link, 'rehost')).toMatchObject({ outcome: 'refused', code: 'key_suspended' });
  expect(changes(link)).toHaveLength(sent);

  await kms.staff.call('resumeKey', { name: 'test-host', reason });
  await decrypt();
  expect(await kms.run(link, 'rehost')).toMatchObject({ outcome: 'provisioned' });
});

test('the command reaches each of these', async () => {
  const box = new Sandbox();
  const env = { KEYROOM_URL: kms.url, KEYROOM_TOKEN: kms.token };
  const say = async (line) => (await box.run(`key ${line}`, { env })).stdout;
  try {
    await kms.staff.call('generateKey', { name: 'typed', type: 'bdk-tdes' });
    await kms.edit('keys', { name: 'typed' }, { state: 'pending' });
    expect(await say('request-again typed')).toContain('is active');
    const grant = 'grant typed --merchant shop --ksn-prefix FFFF79 --variant pin --opaque-pin-tags';
    expect(await say(grant)).toMatch(/shop +FFFF79 +pin +allowed/);
    expect(await say('show-ksn FFFF7900000001E00007')).toMatch(/FFFF7900000001E00000.*typed +shop +FFFF79/s);
    expect(await say('assign typed --merchant shop')).toContain('assigned to shop');
    expect(await say('suspend typed --reason drill --yes')).toContain('is suspended');
    expect(await say('resume typed --reason over')).toContain('is active again');
    await kms.edit('policy', { id: 1 }, { controls: ['destruction-delay'] });
    expect(await say('destroy typed --reason old --yes')).toContain('will be destroyed');
    expect(await say('cancel-destruction typed --reason needed')).toContain('is kept');
  } finally {
    await box.close();
  }
});
