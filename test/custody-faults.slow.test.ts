import { randomBytes } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { KeyroomClient } from '#api';
import { toHex } from '#dukpt';
import { restore } from '#kms/backup/restore';
import { loggingInByTurns } from '#kms/bootstrap/unsealing';
import { KeyStore } from '#kms/custody/key-store';
import { Pkcs11Backend } from '#kms/custody/pkcs11/backend';
import { softHsmEnvironment } from '#kms/custody/pkcs11/softhsm';
import { Token } from '#kms/custody/pkcs11/token';
import { Database } from '#kms/database/database';
import { findKey } from '#kms/keys/keys';
import { startService } from '#kms/service';
import { until } from './support/cli.js';
import { raw, track2 } from './support/decryption.js';
import { refusal, TestKms } from './support/kms.js';
import { Storage } from './support/postgres.js';
import { describeWithImitation, imitation, realTokens, TestToken } from './support/tokens.js';

/** Logs in as a new process would, and gives the code of the refusal. */
async function logIn(token: TestToken, pin?: string, { folder = token.folder, ...options } = {}) {
  const { pkcs11 } = token.settings(pin && { KEYROOM_PKCS11_PIN: pin });
  const opened = new Token({ ...pkcs11, folder }, options);
  const outcome = await opened.use(async () => 'ok').catch((error) => error.code);
  await opened.close();
  return outcome;
}
const elsewhere = (token: TestToken) => ({ folder: mkdtempSync(join(token.folder, 'data-')) });

describeWithImitation('a token in trouble', () => {
  let token: TestToken;
  let kms: TestKms;
  // Each is from a new device, so the token is asked.
  let devices = 0x100;
  const swipe = () => kms.shop.call('decrypt', raw(track2, { start: `FFFF98765432${(devices += 2)}` }));
  const ready = () => kms.staff.call('ready', {});

  beforeAll(async () => {
    token = await TestToken.start(imitation());
    kms = await TestKms.start(token.env, { workers: false });
    await kms.staff.call('setKeyGrants', { name: 'test-bdk', grants: [{ merchant: 'shop' }] });
    await swipe();
  });
  afterEach(() => token.set({ stall: false, fail: false, 'fail-tdes': false, crash: false, 'wrong-answers': false }));
  afterAll(() => kms?.close().finally(() => token.stop()));

  test('a call that hangs holds up no other request', async () => {
    token.set({ stall: true });
    const waiting = swipe();
    await until(() => token.count('stalled') > 0);
    await kms.staff.call('health', {});
    await kms.staff.call('listKeys', {});
    token.set({ stall: false });
    expect((await waiting).card.pan).toBeDefined();
  });

  test('a call has a deadline, and so have those in the queue behind it', async () => {
    const { pkcs11 } = token.settings();
    const backend = new Pkcs11Backend(new Token(pkcs11), randomBytes(16), true);
    await backend.generateMasterKey();
    token.set({ stall: true });
    pkcs11.timeout = 200;
    const calls = Array.from({ length: 10 }, () => backend.wrap('a', Buffer.of(1)).catch((error) => error.code));
    expect(new Set(await Promise.all(calls))).toEqual(new Set(['hsm_timeout']));
    pkcs11.timeout = 120_000;
    expect(await backend.token.use((session) => session.loggedIn())).toBe(true);
    await backend.close();
  });

  test("failures keep the vendor's number, make no login, and fail readiness until they end", async () => {
    const logins = token.count('logins');
    token.set({ 'fail-tdes': 0x80000142 });
    for (let swipes = 0; swipes < 5; swipes++) {
      expect(await refusal(swipe())).toMatchObject({ status: 503, detail: expect.stringContaining('0x80000142') });
    }
    expect(token.count('logins')).toBe(logins);
    expect(await refusal(ready())).toMatchObject({ status: 503, code: 'hsm_unavailable' });
    token.set({ 'fail-tdes': false });
    await ready();
  });

  test.each([
    ['a lost session', { fail: 0xb3 }],
    ['a module that crashes', { crash: true }],
    ['wrong answers', { 'wrong-answers': true }],
  ])('%s: the service is alive and not ready, and then recovers', async (_, behaviour) => {
    token.set(behaviour);
    expect(await refusal(ready())).toMatchObject({ status: 503, code: 'hsm_unavailable' });
    await kms.staff.call('health', {});
    token.set({ [Object.keys(behaviour)[0]]: false });
    expect((await swipe()).card.pan).toBeDefined();
    await ready();
  });
});

describeWithImitation('a wrong PIN', () => {
  let token: TestToken;
  beforeEach(async () => (token = await TestToken.start(imitation())));
  afterEach(() => token.stop());

  test('is sent once, even to a token that reports no count, and the right one then works', async () => {
    token.set({ 'no-pin-flags': true });
    for (let starts = 0; starts < 4; starts++) expect(await logIn(token, 'wrong')).toBe('hsm_pin_refused');
    expect(token.count('wrong-pins')).toBe(1);
    expect(await logIn(token)).toBe('ok');
  });

  test('does not lock the token when replicas start together', async () => {
    const storage = await Storage.create();
    const turns = loggingInByTurns({ url: storage.databaseUrl });
    const outcomes = await Promise.all(
      [1, 2, 3, 4].map(() => logIn(token, 'wrong', { ...turns, ...elsewhere(token) })),
    );
    await storage.remove();
    expect(outcomes.sort()).toEqual(['hsm_pin_final_try', 'hsm_pin_final_try', 'hsm_pin_refused', 'hsm_pin_refused']);
  });
});

realTokens.opencryptoki.describe('opencryptoki, which three wrong PINs lock', () => {
  let token: TestToken;
  beforeAll(async () => (token = await TestToken.start(realTokens.opencryptoki.setUp)));
  afterAll(() => token?.stop());

  test('keeps its last try for an operator', async () => {
    const outcomes = [];
    for (let starts = 0; starts < 4; starts++) outcomes.push(await logIn(token, '00000000', elsewhere(token)));
    expect(outcomes).toEqual(['hsm_pin_refused', 'hsm_pin_refused', 'hsm_pin_final_try', 'hsm_pin_final_try']);
    expect(await logIn(token, undefined, { retryPin: true })).toBe('ok');
    expect(await logIn(token)).toBe('ok');
  });
});

describeWithImitation('a token and a backup that release 0.1.0 made', () => {
  const fixture = join(__dirname, 'fixtures/tokens/0.1.0');
  const { passphrase, merchantToken, swipes, softHsm } = JSON.parse(
    readFileSync(join(fixture, 'fixture.json'), 'utf8'),
  );
  let token: TestToken;
  let storage: Storage;
  let softHsmItself;

  async function serving(env, work) {
    const service = await startService(storage.settings(env), { workers: false });
    const keyOf = (name) => findKey(service.get(Database).db, name);
    await work(service, keyOf).finally(() => service.close());
  }

  beforeAll(async () => {
    token = await TestToken.start(async (made) => {
      for (const [name, content] of Object.entries<string>(softHsm)) {
        const path = join(made.folder, 'softhsm', name);
        mkdirSync(dirname(path), { recursive: true });
        writeFileSync(path, Buffer.from(content, 'base64'));
      }
      softHsmItself = await softHsmEnvironment(join(made.folder, 'softhsm'));
      return imitation()(made);
    });
    storage = await Storage.create();
    await restore(storage.settings(), join(fixture, 'keyroom.backup'), passphrase);
  });
  afterAll(() => storage.remove().finally(() => token.stop()));

  const altered = (key) => ({ ...key, name: 'another' });

  test('still open: DUKPT and RSA swipes decrypt, keys derive, and new keys go beside them', () =>
    serving(softHsmItself, async (service, keyOf) => {
      const shop = new KeyroomClient({ url: service.url, token: merchantToken });
      for (const swipe of swipes) expect((await shop.call('decrypt', swipe)).card.pan).toBe('4111111111111111');
      const store = service.get(KeyStore);
      const aes = await keyOf('test-aes');
      expect(aes.material[0]).toBe(1);
      const ksn = Buffer.from('123456789012345600000001', 'hex');
      expect(toHex(await store.initialKey(aes, ksn))).toBe('1273671EA26AC29AFA4D1084127652A1');
      await expect(store.open(altered(aes))).rejects.toMatchObject({ code: 'key_damaged' });

      const staff = new KeyroomClient({ url: service.url, token: await service.localToken() });
      await staff.call('generateKey', { name: 'later', type: 'bdk-aes' });
      expect(await store.initialKey(await keyOf('later'), ksn)).toHaveLength(16);
      expect(await staff.call('verifyAudit', {})).toMatchObject({ ok: true });
    }));

  test("another maker's CKR_GENERAL_ERROR is a fault, and its own code for a bad tag is understood", () =>
    serving(token.env, async (service, keyOf) => {
      const opening = async () => service.get(KeyStore).open(altered(await keyOf('test-aes')));
      await expect(opening()).rejects.toMatchObject({
        code: 'hsm_unavailable',
        message: expect.stringContaining('CKR_GENERAL_ERROR'),
      });
      token.set({ 'bad-tag': 0x35 });
      await expect(opening()).rejects.toMatchObject({ code: 'key_damaged' });
    }));
});
