import { armor, Decrypter, generateIdentity, identityToRecipient } from 'age-encryption';
import { Custody } from '#kms/custody/custody';
import { Database } from '#kms/database/database';
import { initialise } from '#kms/bootstrap/initialise';
import { startService } from '#kms/service';
import { Sandbox, until } from './support/cli.js';
import { codeOf, KeyRoom } from './support/key-room.js';
import { TestKms } from './support/kms.js';
import { Storage } from './support/postgres.js';
import { describeWithImitation, imitation, TestToken } from './support/tokens.js';

describeWithImitation('a production room that starts in software and gains a token', () => {
  const box = new Sandbox();
  let token: TestToken;
  let room: KeyRoom;
  let replica;
  let devices = 0x100;
  const swipe = async () => (await room.swipe('shop', 'live', `FFFF98765432${(devices += 2)}`)).card.maskedPan;
  const keyroom = (args, user = 'custodian-a') =>
    box.json(args, { env: { KEYROOM_URL: room.kms.service.url, KEYROOM_TOKEN: room.kms.tokens[user] } });
  const sealed = (service = room.kms.service) => service.status().sealed;
  const follow = (service) => service.get(Custody).follow(service.get(Database).db);
  const stored = () =>
    room.kms.sql('SELECT custody, wrapped_secrets, array(SELECT material FROM keys ORDER BY id) FROM installation');

  beforeAll(async () => {
    token = await TestToken.start(imitation());
    room = await KeyRoom.start();
    box.env.KEYROOM_CA_FILE = box.write('ca.pem', room.kms.ca);
    await room.enterBdk('live');
    await room.both('setKeyGrants', { name: 'live', grants: [{ merchant: 'shop', ksnPrefix: 'FFFF98765432' }] });
    await room.both('generateKey', { name: 'host', type: 'host' });
  });
  afterAll(async () => {
    token.set({ 'stall-rsa': false });
    await box.close();
    await replica?.close();
    await room.kms.close();
    await token.stop();
  });

  test('a replica with no token says so', async () => {
    for (const route of ['migrateCustody', 'enableAutoUnseal'])
      expect(await codeOf(room.call(route, {}))).toBe('no_token');
    room.kms.settings = room.kms.storage.settings(token.env);
    await room.kms.restart();
    expect(sealed()).toBe(true);
    await room.kms.unseal();
  });

  test('automatic unsealing takes two custodians, and then a replica opens by itself, on record', async () => {
    const asked = await keyroom('custody enable-auto-unseal');
    expect(await codeOf(room.kms.approve(asked, 'custodian-a'))).toBe('own_request');
    expect(await token.labels()).toEqual([]);
    await room.approve(asked);
    replica = await startService(room.kms.settings, { workers: false });
    expect(sealed(replica)).toBe(false);
    expect((await room.events({ kind: 'custody.unsealed' }))[0]).toMatchObject({
      actor: 'system:keyroom',
      detail: { token: 'keyroom' },
    });
    expect(await room.call('getCustody', {})).toMatchObject({ custody: 'software', autoUnseal: 'keyroom' });
  });

  test('no token undoes a seal: it takes the shares, at one replica', async () => {
    await room.call('seal', { reason: 'a drill' });
    await follow(replica);
    await room.kms.restart();
    await replica.get(Custody).openWithToken();
    expect([sealed(), sealed(replica)]).toEqual([true, true]);
    await room.kms.unseal();
    await until(() => !sealed(replica));
  });

  test('after a rotation, the other replicas open by themselves', async () => {
    const custodians = ['custodian-a', 'custodian-b'];
    const { id } = await room.call('rotateMasterKey', { custodians, threshold: 2 });
    const shares = [];
    for (const name of custodians) {
      shares.push((await room.kms.as[name].call('takeComponent', { id })).component);
      await room.kms.as[name].call('enterComponent', { id, component: shares.at(-1) });
    }
    for (const share of room.kms.shares.slice(1)) await room.call('giveCurrentShare', { id, share });
    room.kms.shares = shares;
    await until(() => replica.get(Custody).generation === 2 && !sealed(replica));
  });

  test('without its token, the service starts sealed, says why, and opens with the shares', async () => {
    token.set({ fail: 0x30 });
    await room.kms.restart();
    await expect(room.call('ready', {})).rejects.toThrow('CKR_DEVICE_ERROR');
    await room.kms.unseal();
    token.set({ fail: false });
    expect(await swipe()).toMatch(/1111$/);
  });

  test('one person turns it off, which erases the key, so that putting the row back does not help', async () => {
    const [{ auto_unseal: earlier }] = await room.kms.sql('SELECT auto_unseal FROM installation');
    expect(await room.call('disableAutoUnseal', { reason: 'a drill' })).toEqual({ keyErased: true });
    await room.kms.sql('UPDATE installation SET auto_unseal = $1', [earlier]);
    await room.kms.restart();
    expect(sealed()).toBe(true);
    await room.kms.sql('UPDATE installation SET auto_unseal = NULL');
    await room.kms.unseal();
    await room.both('enableAutoUnseal', {});
  });

  test('a token that cannot take a key is refused when asked, whatever the operator would do without', async () => {
    token.set({ 'no-tdes': true });
    await expect(room.call('migrateCustody', { without: ['bdk-tdes'] })).rejects.toThrow('"live" is one');
    token.set({ 'no-tdes': false });
  });

  describe('the migration', () => {
    let asked, before;

    test('takes two custodians, and one that fails half way leaves the database and no key', async () => {
      before = await stored();
      asked = await keyroom('custody migrate');
      expect(await codeOf(room.kms.approve(asked, 'custodian-a'))).toBe('own_request');
      token.set({ 'no-raw-rsa': true });
      await expect(room.approve(asked)).rejects.toThrow('The key "host" cannot move');
      token.set({ 'no-raw-rsa': false });
      expect(await stored()).toEqual(before);
      expect(await token.labels()).toEqual(['keyroom master', 'keyroom unsealing']);
    });

    test('loses nothing when the service is killed half way', async () => {
      const env = { ...token.env, DATABASE_URL: room.kms.storage.databaseUrl };
      const doomed = await box.serve(room.kms.folder, { env });
      token.set({ 'stall-rsa': true });
      const { id, digest } = asked.approval;
      const approver = room.kms.client(room.kms.tokens['custodian-b'], {}, box.env.KEYROOM_URL);
      const approving = approver.call('approve', { id, digest }).catch(() => 'cut off');
      await until(() => token.count('stalled') > 0);
      doomed.child.kill('SIGKILL');
      expect(await approving).toBe('cut off');
      token.set({ 'stall-rsa': false });
      await doomed.ended;
      expect(await stored()).toEqual(before);
      expect(await token.labels()).toContain('keyroom host');
      expect(await swipe()).toMatch(/1111$/);
    });

    test('then goes through, clears what was left, and every replica carries on', async () => {
      await keyroom(`approval approve ${asked.approval.id}`, 'custodian-b');
      expect(room.kms.service.status()).toMatchObject({ custody: 'pkcs11', sealed: false, shares: null });
      expect(await token.labels()).toEqual(['keyroom host', 'keyroom live', 'keyroom live', 'keyroom master']);
      await until(() => replica.status().custody === 'pkcs11' && !sealed(replica));
      await room.kms.restart();
      expect(await swipe()).toMatch(/1111$/);
      expect(await room.kms.as['admin-a'].call('verifyAudit', {})).toMatchObject({ ok: true });
      expect(await codeOf(room.kms.unseal())).toBe('no_shares');
      expect(await codeOf(room.call('migrateCustody', {}))).toBe('wrong_custody');
      await expect(room.kms.sql(`UPDATE installation SET custody = 'software'`)).rejects.toThrow('not allowed');
    });
  });
});

describeWithImitation('a test installation that moves into a token', () => {
  let token: TestToken;
  let kms: TestKms;
  afterAll(() => kms?.close().finally(() => token.stop()));

  test('keeps its readers, and a replica without the token seals', async () => {
    token = await TestToken.start(imitation());
    kms = await TestKms.start({}, { workers: false });
    const { reader, link } = await kms.provisioned('MOVE001');
    const withToken = await kms.replica(kms.storage.settings(token.env));
    const staff = kms.client(kms.token, withToken.url);
    expect((await staff.call('migrateCustody', {})).approval.state).toBe('approved');
    await until(() => kms.service.status().sealed);
    await expect(kms.staff.call('ready', {})).rejects.toThrow('moved into a token. Set KEYROOM_PKCS11_MODULE');

    const shop = kms.client(kms.shop.options.token, withToken.url);
    expect(await shop.call('decrypt', { payload: reader.swipe().toString('latin1') })).toMatchObject({
      device: 'MOVE001',
    });
    const service = { url: withToken.url, token: kms.token };
    expect(await kms.run(link, { service, profile: 'vending-example', merchant: 'shop' })).toMatchObject({
      outcome: 'provisioned',
    });
  });
});

describe("init with the holders' age keys", () => {
  const box = new Sandbox();
  let storage: Storage;
  let identities, keys;
  beforeAll(async () => {
    storage = await Storage.create();
    identities = await Promise.all([1, 2].map(() => generateIdentity()));
    keys = await Promise.all(identities.map((identity) => identityToRecipient(identity)));
  });
  afterAll(() => box.close().then(() => storage.remove()));

  async function open(file, identity) {
    const decrypter = new Decrypter();
    decrypter.addIdentity(identity);
    return (await decrypter.decrypt(armor.decode(file), 'text')).trim();
  }

  test('refuses keys that are wrong, missing or repeated, without repeating them', async () => {
    const terms = {
      environment: 'production',
      administrators: ['admin-a', 'admin-b'],
      shares: 2,
      threshold: 2,
      hosts: [],
    };
    for (const [given, cause] of [
      [{ shareRecipients: [keys[0], identities[1]] }, 'share 2 is not an age public key'],
      [{ shareRecipients: [keys[0]] }, 'share 2 has none'],
      [{ shareRecipients: [keys[0], keys[0]] }, 'given twice'],
      [{ invitationRecipients: new Map([['admin-a', keys[0]]]) }, 'admin-b has none'],
      [{ invitationRecipients: new Map([['admin-c', keys[0]]]) }, 'not among the administrators'],
    ]) {
      const { message } = await initialise(storage.settings(), { ...terms, ...given }).catch((error) => error);
      expect(message).toContain(cause);
      expect(message).not.toContain(identities[1]);
    }
  });

  test('shows only age files, each of which its holder alone can use', async () => {
    const args = `init --production --admin admin-a admin-b --share-to ${keys.join(' ')} --invitation-to admin-a=${keys[0]} admin-b=${keys[1]}`;
    const { status, stdout, stderr } = await box.run(`${args} --data-dir ${storage.folder}`, {
      env: { DATABASE_URL: storage.databaseUrl },
    });
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    const files = stdout.match(/^-----BEGIN AGE[^]*?END AGE ENCRYPTED FILE-----\n/gm);
    const secrets = await Promise.all(files.map((file, at) => open(file, identities[at % 2])));
    expect(secrets).toHaveLength(4);
    for (const secret of secrets) expect(stdout).not.toContain(secret);
    await expect(open(files[0], identities[1])).rejects.toThrow();

    const service = await startService(storage.settings(), { workers: false });
    try {
      for (const share of secrets.slice(0, 2)) await service.get(Custody).addShare(share);
      expect(service.status()).toMatchObject({ sealed: false, shares: { total: 2 } });
    } finally {
      await service.close();
    }
  });
});
