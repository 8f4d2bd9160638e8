import { Database } from '#kms/database/database';
import { startService } from '#kms/service';
import { pan } from './support/decryption.js';
import { codeOf, KeyRoom } from './support/key-room.js';

let room: KeyRoom;
beforeAll(async () => {
  room = await KeyRoom.start();
  for (const name of ['bdk', 'other', 'wide']) await room.enterBdk(name);
});
afterAll(() => room.kms.close());

/** Asks to add a grant to those that the key has. */
async function askGrant(name, merchant, ksnPrefix) {
  return room.call('setKeyGrants', { name, grants: [...(await room.key(name)).grants, { merchant, ksnPrefix }] });
}
const grant = async (...terms) => room.approve(await askGrant(...terms));
const askExport = (name, merchant, start, device = `${merchant}-${start}`) =>
  room.call('exportInitialKey', { name, kek: 'kek', ksn: `${start}00000`, device, merchant });
const exported = async (...terms) => room.approve(await askExport(...terms));
const admin = (route, input) => room.kms.as['admin-a'].call(route, input);

describe("another merchant's range", () => {
  test.each(['bdk', 'other'])('gives no initial key from %s, and its owner still decrypts', async (name) => {
    if (name === 'bdk') await grant('bdk', 'shop', 'FFFF01');
    expect(await codeOf(askExport(name, 'rival', 'FFFF0100000001E'))).toBe('ksn_taken');
    expect((await room.swipe('shop', 'bdk', 'FFFF0100000001E')).card.maskedPan).toContain(pan.slice(-4));
  });

  test.each([
    ['the same prefix', 'bdk', 'FFFF02'],
    ['a longer prefix', 'bdk', 'FFFF0277'],
    ['a shorter prefix', 'bdk', 'FFF'],
    ['any KSN of the same key', 'bdk', ''],
    ['the same prefix under another key', 'other', 'FFFF02'],
  ])('is not granted by %s', async (_, name, prefix) => {
    await grant('bdk', 'shop', 'FFFF02');
    expect(await codeOf(askGrant(name, 'rival', prefix))).toBe('ksn_taken');
  });

  test('is not split inside one initial key, nor within one request', async () => {
    const grants = [
      { merchant: 'shop', ksnPrefix: 'FFFF0300000001E0' },
      { merchant: 'rival', ksnPrefix: 'FFFF0300000001F1' },
    ];
    expect(await codeOf(room.call('setKeyGrants', { name: 'other', grants }))).toBe('ksn_taken');
  });

  test('takes no device by a move', async () => {
    await exported('bdk', 'shop', 'FFFF0100000002E', 'MOVER');
    expect(await codeOf(admin('moveDevice', { serial: 'MOVER', merchant: 'rival', reason: 'sold' }))).toBe('ksn_taken');
  });
});

test("a grant takes no KSN of another merchant's device", async () => {
  await exported('other', 'rival', 'FFFF0400000001E');
  expect(await codeOf(askGrant('bdk', 'shop', 'FFFF04'))).toBe('ksn_taken');
  expect(await codeOf(askGrant('other', 'shop', ''))).toBe('ksn_taken');
  await grant('bdk', 'rival', 'FFFF04');
});

test('a grant of any KSN holds its whole key, and under other keys only the KSNs that it has served', async () => {
  await grant('wide', 'shop', '');
  await room.swipe('shop', 'wide', 'FFFF0500000001E');
  expect(await codeOf(askExport('wide', 'rival', 'FFFF0500000002E'))).toBe('ksn_taken');
  expect(await codeOf(askExport('other', 'rival', 'FFFF0500000001E'))).toBe('ksn_taken');
  await exported('other', 'rival', 'FFFF0500000002E');
  expect(await codeOf(askExport('wide', 'rival', 'FFFF0500000002E'))).toBe('ksn_taken');
});

test('of requests that clash and are approved at once on two replicas, one is granted', async () => {
  const { kms } = room;
  const settings = { ...kms.settings, databaseUrl: kms.service.get(Database).url };
  const replica = await startService(settings, { workers: false });
  try {
    await kms.unseal(undefined, replica.url);
    const elsewhere = kms.client(kms.tokens['custodian-b'], {}, replica.url);
    for (let round = 0; round < 6; round++) {
      const start = `FFFF1${round}00000001E`;
      const rivals = [() => askExport('other', 'rival', start), () => askGrant('other', 'rival', start.slice(0, 8))];
      const asked = [await askGrant('bdk', 'shop', start.slice(0, 6)), await rivals[round % 2]()];
      if (round >= 3) asked.reverse();
      const { id, digest } = asked[1].approval;
      const ends = await Promise.allSettled([room.approve(asked[0]), elsewhere.call('approve', { id, digest })]);
      expect(ends.map((end) => end.value?.state ?? end.reason.code).sort()).toEqual(['approved', 'ksn_taken']);
    }
  } finally {
    await replica.close();
  }
  expect(await room.attention('ksn')).toEqual([]);
});

test('overlaps from before the upgrade work and are shown, and a mistaken claim is released', async () => {
  const [start, ksn] = ['FFFF0600000001E', 'FFFF0600000001E00000'];
  await exported('bdk', 'rival', start, 'MISTAKE');
  const { grants } = await room.key('bdk');
  const old = (merchant, ksnPrefix) => ({ merchant, ksnPrefix, variants: ['data'] });
  await room.kms.edit(
    'keys',
    { name: 'bdk' },
    { grants: [...grants, old('shop', 'FFFF06'), old('rival', 'FFFF0677')] },
  );
  await grant('bdk', 'shop', 'FFFF07');
  for (const merchant of ['shop', 'rival']) await room.swipe(merchant, 'bdk', 'FFFF0677000001E');
  expect((await room.swipe('rival', 'bdk', start)).device).toBe('MISTAKE');
  expect(await codeOf(room.swipe('shop', 'bdk', start))).toBe('undecryptable');
  expect((await room.attention('ksn')).map(({ message }) => message)).toEqual([
    expect.stringMatching(/to rival .*FFFF0677 overlaps .* to shop/),
    expect.stringContaining(`${ksn} of rival's device MISTAKE`),
  ]);

  const release = { ksn: `${start}00012`, reason: "it is shop's" };
  expect(await codeOf(room.call('releaseKsn', release))).toBe('wrong_device_state');
  await admin('setDeviceState', { serial: 'MISTAKE', action: 'retire', reason: 'a mistake' });
  const asked = await room.call('releaseKsn', release);
  expect(asked.approval.content).toMatchObject({ ksn, device: { serial: 'MISTAKE' }, initialKeys: [{ key: 'bdk' }] });
  expect(await codeOf(room.swipe('shop', 'bdk', start))).toBe('undecryptable');
  await room.approve(asked);

  await room.swipe('shop', 'bdk', start);
  expect(await codeOf(room.swipe('rival', 'bdk', start))).toBe('unknown_device');
  expect(await room.attention('ksn')).toHaveLength(1);
  expect(await room.events({ kind: 'ksn.released' })).toMatchObject([{ device: 'MISTAKE' }]);
  expect(await codeOf(room.call('releaseKsn', release))).toBe('unknown_ksn');
  expect(await codeOf(askExport('bdk', 'shop', start))).toBe('key_already_issued');

  // The KSN's next device owes nothing to the last one's key.
  await exported('other', 'shop', start, 'NEXT');
  expect((await room.swipe('shop', 'other', start)).device).toBe('NEXT');
  expect(await room.call('getKsn', { ksn })).toMatchObject({
    device: { serial: 'NEXT', merchant: 'shop' },
    initialKeys: [{ state: 'superseded' }, { state: 'exported' }],
  });
});
