import { ApprovalsService } from '#kms/approvals/approvals.service';
import { KeyStore } from '#kms/custody/key-store';
import { JobsService } from '#kms/jobs/jobs.service';
import { refusal } from './support/kms.js';
import { codeOf, KeyRoom } from './support/key-room.js';

let room: KeyRoom;
beforeAll(async () => {
  room = await KeyRoom.start();
});
afterAll(() => room.kms.close());

const reason = 'a drill';
const admin = (route, input) => room.kms.as['admin-a'].call(route, input);
const generate = (name, type = 'bdk-tdes') => room.both('generateKey', { name, type, exportable: true });
const setState = (name, state) => room.call('setKeyState', { name, state, reason });
const setPolicy = (...controls) => room.kms.edit('policy', { id: 1 }, { controls });

let fleets = 10;
/** A BDK that `shop` decrypts with by grant. Gives the function that sends a swipe. */
async function granted(name) {
  const ksnPrefix = `FFFF${fleets++}`;
  await room.enterBdk(name);
  await room.both('setKeyGrants', { name, grants: [{ merchant: 'shop', ksnPrefix }] });
  return () => room.swipe('shop', name, `${ksnPrefix}00000001E`);
}

let devices = 100;
function askInitialKey(name, kek = 'kek') {
  const device = `PAD${++devices}`;
  return room.call('exportInitialKey', { name, kek, ksn: `FFFF0000000${devices}E00000`, device, merchant: 'shop' });
}

describe('a pending key', () => {
  test('outlasts its requester, and another custodian asks again', async () => {
    const leaver = await room.kms.addUser('leaver', ['custodian']);
    const { kcv } = await leaver.call('generateKey', { name: 'orphan', type: 'host' });
    await admin('disableUser', { name: 'leaver', reason: 'left' });
    expect(await room.key('orphan')).toMatchObject({ state: 'pending', kcv });
    expect(await room.attention('key')).toMatchObject([{ subject: 'orphan' }]);

    const again = () => room.call('requestKeyAgain', { name: 'orphan' });
    const [first, second] = [await again(), await again()];
    expect(second.approval.content).toMatchObject({ kcv, createdBy: 'leaver' });
    expect(await codeOf(room.approve(first))).toBe('already_decided');
    await room.approve(second);
    expect(await room.key('orphan')).toMatchObject({ state: 'active', kcv });
    expect(await codeOf(room.call('discardKey', { name: 'orphan', reason }))).toBe('key_not_pending');
  });

  test('outlasts its request, until it is discarded on the record', async () => {
    const { approval, kcv } = await room.call('generateKey', { name: 'late', type: 'bdk-tdes' });
    await room.kms.edit('approvals', { id: approval.id }, { expiresAt: new Date() });
    await room.kms.service.get(ApprovalsService).expire();
    expect((await room.key('late')).state).toBe('pending');
    await room.call('discardKey', { name: 'late', reason });
    expect(await room.events({ key: 'late' })).toMatchObject([{ kind: 'key.discarded', kcv, actor: 'custodian-a' }]);
    await generate('late');
  });

  test('is erased on the record when it is rejected', async () => {
    const { approval } = await room.call('generateKey', { name: 'unwanted', type: 'bdk-tdes' });
    await room.call('reject', { id: approval.id, reason });
    expect(await codeOf(room.key('unwanted'))).toBe('unknown_key');
    expect(await room.events({ key: 'unwanted' })).toMatchObject([{ kind: 'key.discarded' }]);
  });
});

describe('a destruction', () => {
  const ask = (name) => room.call('destroyKey', { name, reason });

  test('shows the grants and the last use, and is refused if either has changed', async () => {
    const swipe = await granted('busy');
    await swipe();
    const asked = await ask('busy');
    const [{ time }] = await room.events({ key: 'busy', kind: 'card.decrypted' });
    expect(asked.approval.content).toMatchObject({ grants: [{ merchant: 'shop' }], lastUsedAt: time });
    expect(asked.approval.summary).toMatch(/granted to shop, and it was last used/);
    await swipe();
    expect(await codeOf(room.approve(asked))).toBe('content_changed');

    const again = await ask('busy');
    await room.both('setKeyGrants', { name: 'busy', grants: [] });
    expect(await codeOf(room.approve(again))).toBe('content_changed');
    await room.approve(await ask('busy'));
    expect((await room.key('busy')).state).toBe('destroyed');
  });

  test('shows the last use of a wrapping key', async () => {
    await generate('wrapper', 'kek-aes');
    await generate('wrapped');
    const early = await ask('wrapper');
    const { decidedAt } = await room.both('exportKey', { name: 'wrapped', kek: 'wrapper' });
    expect(await codeOf(room.approve(early))).toBe('content_changed');
    expect((await ask('wrapper')).approval.content.lastUsedAt).toBe(decidedAt);
  });

  test('erases nothing for an approver whose login ends meanwhile', async () => {
    const approver = await room.kms.addUser('brief', ['custodian']);
    await generate('spared');
    const { id, digest } = (await ask('spared')).approval;
    const erase = jest.spyOn(room.kms.service.get(KeyStore), 'erase');
    const midway = jest
      .spyOn(room.kms.service.get(ApprovalsService), 'eraseResults')
      .mockImplementationOnce(() => room.kms.edit('tokens', { owner: 'brief' }, { revokedAt: new Date() }));
    expect((await refusal(approver.call('approve', { id, digest }))).status).toBe(401);
    expect(erase).not.toHaveBeenCalled();
    for (const spy of [erase, midway]) spy.mockRestore();
  });

  describe('under destruction-delay', () => {
    beforeAll(() => setPolicy('destruction-delay'));
    afterAll(() => setPolicy());

    const runJob = () => room.kms.service.get(JobsService).kinds.get('keys.destroy').run();
    async function afterSevenDays(name) {
      const [{ destruction }] = await room.kms.sql('SELECT destruction FROM keys WHERE name = $1', [name]);
      await room.kms.edit('keys', { name }, { destruction: { ...destruction, at: new Date().toISOString() } });
      await runJob();
      return room.key(name);
    }

    test('waits, serves nothing new, can be called off, and is then carried out', async () => {
      const name = 'waiting';
      await generate(name);
      const { decidedAt } = await room.approve(await ask(name));
      await runJob();
      const { state, destroyAt } = await room.key(name);
      expect([state, Math.round((Date.parse(destroyAt) - Date.parse(decidedAt)) / 86_400_000)]).toEqual(['active', 7]);
      for (const use of [
        () => askInitialKey(name),
        () => room.call('exportKey', { name, kek: 'kek' }),
        () => room.call('setKeyGrants', { name, grants: [{ merchant: 'shop' }] }),
        () => room.call('assignKey', { name, merchant: 'shop' }),
      ]) {
        expect(await codeOf(use())).toBe('key_destruction_scheduled');
      }
      expect(await room.call('cancelKeyDestruction', { name, reason })).toMatchObject({ destroyAt: null });
      await askInitialKey(name);
      await room.approve(await ask(name));
      expect(await afterSevenDays(name)).toMatchObject({ state: 'destroyed', destroyAt: null });
      expect(await room.events({ key: name, kind: 'key.destroyed' })).toMatchObject([{ detail: { reason } }]);
    });

    test('is called off if the key decrypts meanwhile', async () => {
      const swipe = await granted('forgotten');
      await room.approve(await ask('forgotten'));
      await swipe();
      expect(await afterSevenDays('forgotten')).toMatchObject({ state: 'active', destroyAt: null });
      expect(await room.events({ key: 'forgotten', kind: 'key.destruction-called-off' })).toHaveLength(1);
    });

    test('is not brought on by a write to the database', async () => {
      await generate('target');
      const destruction = { at: new Date(0), reason, lastUsedAt: null };
      await room.kms.sql(`UPDATE keys SET destruction = $1 WHERE name = 'target'`, [destruction]);
      await runJob();
      expect((await room.key('target')).state).toBe('suspended');
    });
  });
});

describe('an exported block is withheld', () => {
  const setDevice = ({ device }, action) => admin('setDeviceState', { serial: device, action, reason });
  const move = async ({ device }) =>
    room.kms.approve(await admin('moveDevice', { serial: device, merchant: 'rival', reason }));
  const askKey = (name, kek) => room.call('exportKey', { name, kek });

  let count = 0;
  test.each([
    ['its wrapping key is compromised', askKey, ({ kek }) => setState(kek, 'compromised')],
    ['its key is suspended', askKey, ({ name }) => setState(name, 'suspended')],
    ["an initial key's wrapping key is compromised", askInitialKey, ({ kek }) => setState(kek, 'compromised')],
    ['its BDK only decrypts', askInitialKey, ({ name }) => setState(name, 'decrypt-only')],
    ['its device is quarantined', askInitialKey, (content) => setDevice(content, 'quarantine')],
    ['its device has moved', askInitialKey, move],
  ])('once %s', async (_, ask, withdraw) => {
    const [name, kek] = [`leaving-${++count}`, `kek-${count}`];
    await generate(name);
    await generate(kek, 'kek-aes');
    const { id, content } = await room.approve(await ask(name, kek));
    expect((await room.call('getApproval', { id })).result.block).toMatch(/^D0/);
    await withdraw(content);
    const { result, withheld } = await room.call('getApproval', { id });
    expect([result, withheld]).toEqual([undefined, expect.any(String)]);
  });
});

describe('a suspended key', () => {
  const resume = (name) => room.call('resumeKey', { name, reason });

  test('serves nothing until two custodians return it to the state that it had', async () => {
    const swipe = await granted('paused');
    await setState('paused', 'decrypt-only');
    await setState('paused', 'suspended');
    expect(await codeOf(setState('paused', 'decrypt-only'))).toBe('key_suspended');
    const [first, second] = [await resume('paused'), await resume('paused')];
    expect(await codeOf(swipe())).toBe('key_suspended');
    await room.approve(second);
    expect((await room.key('paused')).state).toBe('decrypt-only');
    await swipe();

    await setState('paused', 'suspended');
    expect(await codeOf(room.approve(first))).toBe('already_decided');
    const third = await resume('paused');
    await setState('paused', 'compromised');
    expect(await codeOf(room.approve(third))).toBe('key_not_suspended');
  });

  test('whose row was altered comes back with a warning, the state on the trail and no grants', async () => {
    await granted('altered');
    await setState('altered', 'decrypt-only');
    await room.kms.sql(`UPDATE keys SET state = 'suspended', suspended_from = 'active' WHERE name = 'altered'`);
    const asked = await resume('altered');
    expect(asked.approval.summary).toContain('altered in the database');
    await room.kms.sql(`UPDATE keys SET expires_at = now() WHERE name = 'altered'`);
    expect(await codeOf(room.approve(asked))).toBe('content_changed');
    await room.approve(await resume('altered'));
    expect(await room.key('altered')).toMatchObject({ state: 'decrypt-only', grants: [] });
  });

  test.each([
    ['it was compromised', (name) => setState(name, 'compromised'), `state = 'active'`],
    ['its fingerprint was changed', async (name) => room.approve(await askInitialKey(name)), `fingerprint = 'x'`],
  ])('whose row was altered does not come back if %s', async (what, prepare, edit) => {
    const name = what.replaceAll(' ', '-');
    await generate(name);
    await prepare(name);
    await room.kms.sql(`UPDATE keys SET ${edit} WHERE name = $1`, [name]);
    expect(await codeOf(resume(name))).toBe('record_altered');
  });
});

test('under bdk-assignment, an initial key leaves only for a merchant that two custodians have named', async () => {
  const terms = { name: 'assigned', merchant: 'shop' };
  await generate(terms.name);
  const early = await askInitialKey(terms.name);
  await setPolicy('bdk-assignment');
  await room.both('assignKey', { ...terms, merchant: 'rival' });
  const [asked, spare] = [await room.call('assignKey', terms), await room.call('assignKey', terms)];
  expect(await codeOf(askInitialKey(terms.name))).toBe('bdk_not_assigned');
  expect(await codeOf(room.approve(early))).toBe('bdk_not_assigned');
  await room.approve(asked);
  await room.approve(early);
  expect(await room.call('unassignKey', { ...terms, reason })).toMatchObject({ assignedTo: ['rival'] });
  expect(await codeOf(room.approve(spare))).toBe('already_decided');
  expect(await codeOf(askInitialKey(terms.name))).toBe('bdk_not_assigned');
  await setPolicy();
});

test('a stale request does not bring opaque PIN tags back', async () => {
  const grant = { merchant: 'shop', ksnPrefix: 'FFFFAA', variants: ['pin'], opaquePinTags: true };
  const ask = (...grants) => room.call('setKeyGrants', { name: 'pins', grants });
  await generate('pins');
  expect(await codeOf(ask({ ...grant, variants: ['data'] }))).toBe('pin_variant_missing');
  expect((await room.approve(await ask(grant))).content.warnings).toEqual([expect.stringContaining('PIN blocks')]);
  const stale = await ask(grant, { merchant: 'shop', ksnPrefix: 'FFFFAB' });
  await room.approve(await ask({ ...grant, opaquePinTags: undefined }));
  expect(await codeOf(room.approve(stale))).toBe('content_changed');
});
