import { DecryptionService } from '#kms/decryption/decryption.service';
import { DeviceLookup } from '#kms/decryption/device-lookup';
import { until } from './support/cli.js';
import { TestKms } from './support/kms.js';
import { pan, raw, startForDecryption, track2 } from './support/decryption.js';

let kms: TestKms;
beforeAll(async () => {
  ({ kms } = await startForDecryption());
});
afterAll(() => kms.close());

const newToken = (merchant) =>
  kms.staff.call('createToken', { name: 'gateway', roles: ['merchant'], merchant, rateLimit: null });
const codeOf = (call) =>
  call.then(
    () => 'ok',
    (error) => error.code,
  );

test("a merchant that keeps revoking its tokens does not fail another's batches", async () => {
  let decrypting = true;
  let revoked = 0;
  const churn = async () => {
    for (; decrypting && revoked < 5000; revoked++) {
      const { id, token } = await newToken('rival');
      await kms.client(token).call('revokeToken', { id });
    }
  };
  const [{ epoch }] = await kms.sql('SELECT epoch FROM audit_head');
  const churning = Promise.all([churn(), churn()]);
  const items = Array.from({ length: 1000 }, () => raw(track2));
  const { results } = await kms.shop.call('decryptBatch', { items }).finally(() => (decrypting = false));
  await churning;
  expect(results.filter(({ card }) => card?.pan === pan)).toHaveLength(1000);
  expect(revoked).toBeGreaterThan(0);
  expect(await kms.sql('SELECT epoch FROM audit_head')).toEqual([{ epoch }]);
});

describe('a swipe that is in hand while staff change something', () => {
  const staff = (route, input) => kms.staff.call(route, input);
  const quarantine = (serial) => staff('setDeviceState', { serial, action: 'quarantine', reason: 'test' });
  let reader;
  beforeAll(async () => {
    await kms.provisioned('OTHER01');
    ({ reader } = await kms.provisioned('INHAND1'));
  });

  test.each([
    ['another device', 1, 'ok', () => quarantine('OTHER01')],
    ['another key', 1, 'ok', () => staff('generateKey', { name: 'another', type: 'bdk-tdes' })],
    ['another merchant', 1, 'ok', () => staff('changeMerchant', { name: 'rival', graceDays: 5 })],
    ['its merchant', 2, 'ok', () => staff('changeMerchant', { name: 'shop', graceDays: 5 })],
    ['what is not on record', 2, 'ok', () => kms.sql('UPDATE audit_head SET epoch = epoch + 1')],
    ['its device', 2, 'device_quarantined', () => quarantine('INHAND1')],
  ])('about %s is worked on %d times, and ends as %s', async (_, times, code, change) => {
    const devices = kms.service.get(DeviceLookup);
    const lookUp = devices.lookUp.bind(devices);
    const spy = jest.spyOn(devices, 'lookUp').mockImplementationOnce((ksns) => lookUp(ksns).finally(change));
    const outcome = await codeOf(kms.shop.call('decrypt', { payload: reader.swipe().toString('latin1') }));
    const lookUps = spy.mock.calls.length;
    spy.mockRestore();
    expect([lookUps, outcome]).toEqual([times, code]);
  });
});

test('a token that another replica remembers gets no card once it is revoked, and its neighbours in the group do', async () => {
  const { url } = await kms.replica();
  const [gone, neighbour] = [await newToken('rival'), await newToken('shop')];
  const decryptWith = ({ token }) => codeOf(kms.client(token, url).call('decrypt', raw(track2)));
  expect(await Promise.all([gone, neighbour].map(decryptWith))).toEqual(['unknown_device', 'ok']);
  await kms.staff.call('revokeToken', { id: gone.id });
  expect(await Promise.all([gone, neighbour].map(decryptWith))).toEqual(['unauthenticated', 'ok']);
  await kms.staff.call('revokeToken', { id: neighbour.id });
  expect(await decryptWith(neighbour)).toBe('unauthenticated');
});

test('a swipe is answered while batches of large damaged ones fill every group that they may have', async () => {
  const service = kms.service.get(DecryptionService);
  const decrypt = service.decrypt.bind(service);
  let release;
  const released = new Promise((resolve) => (release = resolve));
  let held = 0;
  const spy = jest.spyOn(service, 'decrypt').mockImplementation(async (requests) => {
    if (requests.some(({ items }) => items.length > 1) && ++held) await released;
    return decrypt(requests);
  });
  const items = Array.from({ length: 20 }, () => ({ ...raw(track2), ciphertext: 'A5'.repeat(8000) }));
  const batches = [];
  try {
    for (let count = 1; count <= 3; count++) {
      batches.push(kms.shop.call('decryptBatch', { items }));
      await until(() => held === count);
    }
    expect(await kms.shop.call('decrypt', raw(track2))).toMatchObject({ card: { pan } });
  } finally {
    release();
    await Promise.all(batches).finally(() => spy.mockRestore());
  }
});

test("no token passes its merchant's quota, and only staff lift it", async () => {
  expect(await kms.staff.call('changeMerchant', { name: 'rival', quota: 1 })).toMatchObject({ quota: 1 });
  const [first, second] = [kms.client((await newToken('rival')).token), kms.client((await newToken('rival')).token)];
  await first.call('decryptBatch', { items: Array(1000).fill({}) });
  expect(await codeOf(second.call('decrypt', raw(track2)))).toBe('rate_limited');
  expect(await codeOf(kms.shop.call('decrypt', raw(track2)))).toBe('ok');
  expect(await codeOf(kms.shop.call('changeMerchant', { name: 'rival', quota: null }))).toBe('forbidden');
  await kms.staff.call('changeMerchant', { name: 'rival', quota: null });
  expect(await codeOf(second.call('decrypt', raw(track2)))).toBe('unknown_device');
});
