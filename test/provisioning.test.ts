import { createHash, generateKeyPairSync, randomUUID } from 'node:crypto';
import { deriveInitialKey, toHex } from '#dukpt';
import { steps } from '#kms/readers/bezel5/provision';
import { testCard } from '#kms/readers/bezel5/steps/test-card';
import { ansiBdk, base64, example, profileText, refusal, TestKms } from './support/kms.js';

let kms: TestKms;
beforeAll(async () => {
  kms = await TestKms.start();
  await kms.staff.call('generateKey', { name: 'next-bdk', type: 'bdk-tdes' });
  await kms.staff.call('generateKey', { name: 'next-host', type: 'host' });
  await kms.apply(profileText('two-slots', 'dukpt: { slot1: test-bdk, slot2: test-bdk-2 }\nsessionId: random'));
});
afterAll(() => kms.close());

const full = 'vending-example';
const device = (serial) => kms.staff.call('getDevice', { serial });
const swipe = (reader, more = {}) => kms.shop.call('decrypt', { payload: reader.swipe().toString('latin1'), ...more });
const sent = (link, start) => link.log.filter(({ message }) => message.toString('latin1').startsWith(start));
const [loadKey, replaceHostKey, setOutput] = ['\x90\x11', 'I2', '\x90\x12'];
const ksn = (hex) => Buffer.from(hex, 'hex');

/** What a reader stores, without the counters that even a look spends. */
const stored = ({ state }) =>
  structuredClone({ ...state, slots: state.slots.map((slot) => ({ ...slot, counter: 0 })) });

describe('a full profile', () => {
  test('puts everything in the reader, and says how far each part is proven', async () => {
    const { reader } = await kms.provisioned('FULL001', full, { ksn: ksn('FFFF9876543210E00000') });
    const { state } = reader;
    expect(state.slots[0].initialKey).toBe('6AC292FAA1315B4D858AB3A3D7D5933A');
    expect(state.slots[1].initialKey).not.toBe(state.slots[0].initialKey);
    expect(state).toMatchObject({ output: 'dukpt-tdes', rollover: 2, slot: 1, caKeySet: 'loaded' });
    expect(state.wallet.merchantKeys).toEqual([{ key: expect.any(String), mid: '0000' }]);
    expect(state.terminal).toMatchObject({ '9F1A': '0840', '9F1E': toHex(Buffer.from('FULL001 ')) });
    expect(state.applications).toContainEqual(
      expect.objectContaining({ '9F06': 'A0000000031010', '9F66': '80000000' }),
    );
    expect(state.isis.loyaltyIds).toEqual(['1122334455667701', '1122334455667702']);
    expect(Math.abs(state.clockOffsetMs)).toBeLessThan(60_000);
    const modulus = Buffer.from(state.hostKey.modulus, 'hex');
    expect(toHex(createHash('sha256').update(modulus).digest()).slice(0, 6)).toBe(
      (await kms.staff.call('getKey', { name: 'test-host' })).kcv,
    );

    const record = await device('FULL001');
    expect(record).toMatchObject({ state: 'provisioned', hostKey: 'test-host', profile: { name: full, version: 1 } });
    expect(record.slots).toMatchObject([
      { slot: 1, key: 'test-bdk', kcv: 'AF8C07', state: 'proven' },
      { slot: 2, key: 'test-bdk-2', state: 'proven' },
    ]);
    expect(Object.fromEntries(record.loaded.map(({ item, evidence }) => [item, evidence]))).toMatchObject({
      'host-key': 'proven',
      slot2: 'proven',
      session: 'acknowledged',
      wallet: 'read-back',
      'ca-keys': 'acknowledged',
    });
    expect(Object.keys(record.recorded)).toEqual(expect.arrayContaining(['D08 key 1', 'T0C caKeys']));
  });

  test('is planned, with no reader, as the commands that a new reader really gets', async () => {
    const { link } = await kms.provisioned('FULL002', full);
    const plan = await kms.staff.call('planProfile', { name: full });
    expect(plan.steps.slice(1).map(({ title }) => title)).toEqual(
      steps.filter((step) => step !== testCard).map(({ title }) => title),
    );
    const planned = plan.steps.flatMap((step) => step.commands).filter((label) => !label.startsWith('70 '));
    expect(link.log.filter(({ message }) => message.toString() !== '70')).toHaveLength(planned.length);
    expect(plan.bytes / (link.bytesIn + link.bytesOut)).toBeGreaterThan(0.9);
    expect(plan.bytes / (link.bytesIn + link.bytesOut)).toBeLessThan(1.05);
    expect(plan.seconds).toBeCloseTo(plan.bytes / 960, 1);
  });

  test.each([
    ['a challenge that any other command voids', { strictChallenge: true }],
    ['framed BLP replies', { framedBlpReplies: true }],
    ['empty slots', { initialKey: 'empty' }],
    ['empty slots that cannot be selected', { initialKey: 'empty', refusesEmptySlot: true }],
    ['another KSN in slot 2', { slot2Ksn: ksn('ABCDEF12345678E00000') }],
    ['a KSN that changes with the key', { ksnChangesOnLoad: 'once' }],
    ['only the newest loyalty ID listed', { loyaltyReply: 'newest' }],
  ])('works on a reader with %s, and on the same one again', async (_, quirks) => {
    const { reader, link } = await kms.provisioned(randomUUID().slice(0, 8), full, quirks);
    const [{ initialKey, initialKsn }] = reader.state.slots;
    expect(initialKey).toBe(toHex(deriveInitialKey(ksn(ansiBdk), ksn(initialKsn))));
    expect(await kms.run(link, full)).toMatchObject({ outcome: 'provisioned' });
    expect((await swipe(reader)).card.pan).toBe('4111111111111111');
  });

  test('works on a reader whose empty slots do not answer a key test', async () => {
    const { reader, link } = await kms.plug('EMPTY06', { initialKey: 'empty' });
    const isEmpty = () => !reader.state.slots[reader.state.slot - 1].initialKey;
    link.fault = ({ message }) =>
      message.toString('latin1').startsWith('\x90\x06') && isEmpty() ? { reply: 'drop' } : undefined;
    expect(await kms.run(link, 'two-slots')).toMatchObject({ outcome: 'provisioned' });
  });

  test('works on a reader that refuses what the manual hints at', async () => {
    const { reader, link } = await kms.plug('FUSSY01');
    const execute = reader.execute.bind(reader);
    reader.execute = (command) => {
      const { selfArmed, rollover, output } = reader.state;
      const text = command.message.toString('latin1');
      const refuses =
        (['D\x07', 'D\b', 'D\n'].includes(text.slice(0, 2)) && selfArmed) ||
        (text.startsWith('DW') && !selfArmed) ||
        (text.startsWith('EG') && output === 'clear') ||
        (text.startsWith('\x90\x04') && rollover === 1);
      return refuses ? Buffer.from('*') : execute(command);
    };
    await kms.apply(example('profile.yaml').replace(full, 'polled').replace('selfArm: true', 'selfArm: false'));
    expect(await kms.run(link, 'polled')).toMatchObject({ outcome: 'provisioned', warnings: [] });
    expect(reader.state).toMatchObject({ selfArmed: false, wallet: { merchantKeys: [expect.anything()] } });
  });

  test('survives loose bytes around every reply', async () => {
    const { reader, link } = await kms.plug('NOISY01');
    const noise = ['AAA', ':', '%B4111111111111111^TEST/CARD^30121010000?;4111111111111111=30121010000?', 'SSS'];
    link.fault = ({ index, message }) =>
      message.toString() === '70' ? undefined : { before: noise[index % noise.length] };
    expect(await kms.run(link, full)).toMatchObject({ outcome: 'provisioned' });
    expect(reader.state.isis.loyaltyIds).toHaveLength(2);
    expect(JSON.stringify(await device('NOISY01'))).not.toMatch(/411111111|343131313131313131/);
  });

  test('fails when the reader drops a tag silently, and names the tag', async () => {
    await kms.apply(
      profileText('odd-tag', 'emv: { applications: [{ aid: A0000000031010, tags: { DF7F01: "01" } }] }', 'rsa').replace(
        'DF7F01',
        'DFFF7F',
      ),
    );
    const { link } = await kms.plug('DROP001');
    expect(await kms.run(link, 'odd-tag')).toMatchObject({
      code: 'emv_tag_dropped',
      message: expect.stringContaining('DFFF7F'),
    });
    expect(await device('DROP001')).toMatchObject({ state: 'failed', reason: expect.stringContaining('DFFF7F') });
  });

  test('does not blame the profile when the reader gives no application back', async () => {
    const { reader, link } = await kms.plug('NOT1901');
    link.fault = ({ message }) => {
      if (message.toString('latin1').startsWith('T19')) reader.state.applications.length = 0;
    };
    expect(await kms.run(link, full)).toMatchObject({
      code: 'command_refused',
      message: expect.stringContaining('T19'),
    });
  });

  test.each([
    ['does not list them', 'ISl'],
    ['removes them without a word', 'ISRL'],
  ])('replaces the loyalty IDs of a reader that %s', async (_, command) => {
    const { reader, link } = await kms.plug(randomUUID().slice(0, 8));
    reader.state.isis.loyaltyIds.push('AA01', 'AA02');
    link.fault = ({ message }) => (message.toString() === command ? { reply: 'drop' } : undefined);
    expect(await kms.run(link, full)).toMatchObject({ outcome: 'provisioned' });
    expect(reader.state.isis.loyaltyIds).toEqual(['1122334455667701', '1122334455667702']);
  });

  const staleKey = { entry: 9, rid: 'A000000999', index: '01', exponent: '03', modulus: 'C1' };
  test.each([
    ['a new reader', false, undefined, 0],
    ['a reader with a stale key', true, undefined, 1],
    ['a reader that does not list its keys', true, { reply: 'drop' }, 1],
  ])('leaves %s with just the set of CA keys, and erases only if it must', async (_, stale, listing, erases) => {
    const { reader, link } = await kms.plug(randomUUID().slice(0, 8));
    if (stale) reader.state.caKeys.push(staleKey);
    link.fault = ({ message }) => (message.toString().startsWith('I0') ? listing : undefined);
    expect(await kms.run(link, full)).toMatchObject({ outcome: 'provisioned' });
    expect(sent(link, 'I\xff')).toHaveLength(erases);
    expect(reader.state.caKeys.map(({ entry }) => entry)).toEqual([1, 2, 3, 4]);
    expect(reader.state.isis.loyaltyIds).toHaveLength(2);
  });

  test('stops when erasing CA keys takes the host key too, which the overwriting dialect avoids', async () => {
    const lost = await kms.plug('ERASE01', { eraseDropsHostKey: true });
    lost.reader.state.caKeys.push(staleKey);
    expect(await kms.run(lost.link, full)).toMatchObject({ outcome: 'failed', code: 'host_key_lost' });

    await kms.apply(
      profileText('careful', 'emv: { capks: test-ca-keys }\ndialect: { caKeyRemoval: overwrite }', 'rsa'),
    );
    const { reader, link } = await kms.plug('ERASE02', { eraseDropsHostKey: true });
    reader.state.caKeys.push(staleKey);
    expect(await kms.run(link, 'careful')).toMatchObject({ outcome: 'provisioned' });
    expect(reader.state.caKeys.map(({ rid }) => rid)).not.toContain('A000000999');
  });
});

describe("a device's life", () => {
  test('a run turns encryption back on, though the profile does not name it', async () => {
    const { reader, link } = await kms.provisioned('CLEAR01');
    reader.state.settings.encryptedOutput = false;
    expect(reader.swipe().toString()).toContain('4111111111111111');
    expect(await kms.run(link)).toMatchObject({ outcome: 'provisioned' });
    expect(reader.swipe().toString()).not.toContain('4111111111111111');
  });

  test('a reader with no serial number stays one device when its KSN changes or its first slot is spent', async () => {
    const options = { ksn: ksn('FFFF0000000777E00000'), ksnChangesOnLoad: 'once' };
    const { reader, link } = await kms.provisioned('00000000', 'two-slots', options);
    reader.setCounter(1, 0x1f_f800);
    await kms.apply(profileText('refill', 'dukpt: { slot1: next-bdk, slot2: test-bdk-2 }'));
    expect(await kms.run(link, 'refill')).toMatchObject({ outcome: 'provisioned', serial: 'FFFF0000000777E00000' });
    expect(await swipe(reader)).toMatchObject({ device: 'FFFF0000000777E00000' });
  });

  test('a second run verifies, and reloads nothing', async () => {
    const { reader, link } = await kms.provisioned('AGAIN01', full);
    const before = stored(reader);
    link.log.length = 0;
    expect(await kms.run(link, full)).toMatchObject({ outcome: 'provisioned' });
    for (const command of [loadKey, replaceHostKey, setOutput, '\x90\x02', 'I1', 'T15', 'T01', 'ISL', 'D\x07']) {
      expect(sent(link, command)).toEqual([]);
    }
    expect(stored(reader)).toEqual({ ...before, clockOffsetMs: expect.any(Number) });
    expect((await device('AGAIN01')).reason).toMatch(/^Verified/);
  });

  test('a second run repairs what the reader has lost', async () => {
    const { reader, link } = await kms.provisioned('LOST001', full);
    const before = stored(reader);
    delete reader.state.applications[0]['9F66'];
    Object.assign(reader.state, {
      caKeys: [],
      terminal: {},
      wallet: { symmetryKey: null, merchantKeys: [], digest: null },
    });
    expect(await kms.run(link, full)).toMatchObject({ outcome: 'provisioned' });
    expect(stored(reader)).toEqual({ ...before, clockOffsetMs: expect.any(Number) });
  });

  test('a newer profile changes only what differs, and stale CA keys go', async () => {
    const rows = example('ca-keys.csv').trim().split('\n');
    await kms.staff.call('importCaKeys', { name: 'shrinking', file: base64(rows.join('\n')) });
    const text = example('profile.yaml').replace(full, 'changing').replace('capks: test-ca-keys', 'capks: shrinking');
    await kms.apply(text);
    const { reader, link } = await kms.provisioned('NEWER01', 'changing');
    expect(await kms.apply(`# Only a comment differs.\n${text}`)).toMatchObject({ version: 1, approval: null });

    await kms.staff.call('importCaKeys', { name: 'shrinking', file: base64(rows.slice(0, -1).join('\n')) });
    const next = text.replace("'80000000'", "'36000000'").replace(", '1122334455667702'", '');
    expect(await kms.apply(next)).toMatchObject({ version: 2, caKeys: { version: 2 } });
    const held = reader.state.caKeys.length;
    link.log.length = 0;
    expect(await kms.run(link, 'changing')).toMatchObject({ outcome: 'provisioned' });

    expect(['T15', 'T01', loadKey].map((command) => sent(link, command).length)).toEqual([1, 0, 0]);
    expect(reader.state.caKeys).toHaveLength(held - 1);
    expect(reader.state.isis.loyaltyIds).toEqual(['1122334455667701']);
    expect((await device('NEWER01')).profile).toEqual({ name: 'changing', version: 2 });
    await expect(kms.sql(`UPDATE profiles SET source = ''`)).rejects.toThrow('not allowed');
  });

  test('re-keying keeps the earlier key for swipes in flight, and never goes back to it', async () => {
    const { reader, link } = await kms.provisioned('REKEY01');
    const inFlight = reader.swipe().toString('latin1');
    await kms.apply(profileText('rekeyed', 'dukpt: { slot1: next-bdk }'));
    expect(await kms.run(link, 'rekeyed')).toMatchObject({ outcome: 'provisioned' });

    expect((await device('REKEY01')).slots).toMatchObject([
      { key: 'next-bdk', state: 'proven' },
      { key: 'test-bdk', state: 'superseded' },
    ]);
    expect(await swipe(reader)).toMatchObject({ card: { luhnValid: true }, replay: false });
    expect(await kms.shop.call('decrypt', { payload: inFlight })).toMatchObject({ device: 'REKEY01', replay: false });
    expect(await kms.run(link, 'simple')).toMatchObject({ outcome: 'refused', code: 'key_already_issued' });
  });

  test('rotating the host key keeps RSA swipes in flight readable', async () => {
    await kms.apply(profileText('rsa', '', 'rsa'));
    const { reader, link } = await kms.provisioned('ROTATE1', 'rsa');
    const inFlight = reader.swipe().toString('latin1');
    await kms.apply('name: rotated\nhostKey: next-host\noutput: rsa\n');
    expect(await kms.run(link, 'rotated')).toMatchObject({ outcome: 'provisioned' });
    expect((await device('ROTATE1')).hostKey).toBe('next-host');
    for (const payload of [inFlight, reader.swipe().toString('latin1')]) {
      expect((await kms.shop.call('decrypt', { payload, device: 'ROTATE1' })).card.pan).toBe('4111111111111111');
    }
  });

  test('a session ID is renewed on request, and the one before still serves', async () => {
    const { reader, link } = await kms.provisioned('RENEW01', full);
    const { sessionId } = reader.state;
    const inFlight = reader.swipe().toString('latin1');
    await kms.staff.call('renewSession', { serial: 'RENEW01' });
    await kms.run(link, full);
    expect(reader.state.sessionId).not.toBe(sessionId);
    expect((await swipe(reader)).device).toBe('RENEW01');
    expect((await kms.shop.call('decrypt', { payload: inFlight })).device).toBe('RENEW01');
  });

  test('a spent slot stays spent until another BDK refills it', async () => {
    const { reader, link } = await kms.provisioned('SPENT01', full);
    reader.setCounter(1, 0x1ff800);
    expect(await kms.run(link, full)).toMatchObject({
      outcome: 'provisioned',
      warnings: [expect.stringContaining('Slot 1')],
    });
    reader.setCounter(2, 0x1ff800);
    expect(await kms.run(link, full)).toMatchObject({ outcome: 'refused', code: 'keys_exhausted' });
    await kms.apply(profileText('refill', 'dukpt: { slot1: next-bdk }'));
    expect(await kms.run(link, 'refill')).toMatchObject({ code: 'ok', message: 'SPENT01 is provisioned.' });
    expect((await swipe(reader)).device).toBe('SPENT01');
  });

  test('a reader that already holds its key goes on record without its counter restarting', async () => {
    const initialKsn = ksn('12345678901234E00000');
    const initialKey = deriveInitialKey(ksn(ansiBdk), initialKsn);
    const { link } = await kms.provisioned('FOUND01', 'simple', { ksn: initialKsn, initialKey });
    expect(sent(link, loadKey)).toEqual([]);
    expect((await kms.events({ device: 'FOUND01' })).map(({ kind }) => kind)).toContain('device.key-found');
  });

  test('each change of state has a reason and an event, and withdrawn devices are not run', async () => {
    const { link } = await kms.provisioned('STATE01');
    const act = (action) => kms.staff.call('setDeviceState', { serial: 'STATE01', action, reason: `to ${action}` });
    expect(await act('quarantine')).toMatchObject({ state: 'quarantined', reason: 'to quarantine' });
    expect(await kms.run(link)).toMatchObject({ outcome: 'refused', code: 'device_quarantined' });
    expect((await act('release')).state).toBe('provisioned');
    await act('retire');
    expect(await kms.run(link)).toMatchObject({ code: 'device_retired' });
    expect(await refusal(act('release'))).toMatchObject({ code: 'wrong_device_state' });
    const [retired] = await kms.events({ device: 'STATE01', kind: 'device.retired' });
    expect(retired.detail).toEqual({ from: 'provisioned', reason: 'to retire' });
  });

  test('a device that moves to another merchant needs another key, and the old merchant loses it', async () => {
    const { reader, link } = await kms.provisioned('MOVED01');
    await kms.staff.call('createMerchant', { name: 'buyer' });
    const asBuyer = (profile) => kms.run(link, { profile, merchant: 'buyer' });
    expect(await asBuyer('simple')).toMatchObject({ code: 'other_merchant' });
    await kms.staff.call('moveDevice', { serial: 'MOVED01', merchant: 'buyer', reason: 'sold' });
    expect(await refusal(swipe(reader))).toMatchObject({ code: 'unknown_device' });
    expect(await asBuyer('simple')).toMatchObject({ code: 'key_already_issued' });
    await kms.apply(profileText('bought', 'dukpt: { slot1: next-bdk }'));
    expect(await asBuyer('bought')).toMatchObject({ outcome: 'provisioned' });
  });

  test.each(['', '00000000'])('a reader whose serial is "%s" is known by its initial KSN', async (serial) => {
    const name = `FFFF${serial.length}111111111E00000`;
    const { reader, link } = await kms.provisioned(serial, 'two-slots', { ksn: ksn(name) });
    expect(await kms.run(link, 'two-slots')).toMatchObject({ outcome: 'provisioned', serial: name });
    expect((await swipe(reader)).device).toBe(name);
    const twin = await kms.plug(serial, { ksn: ksn(name) });
    expect(await kms.run(twin.link, 'two-slots')).toMatchObject({ outcome: 'refused' });
    expect(sent(twin.link, replaceHostKey)).toEqual([]);
  });
});

describe('a reader that is refused is left as it was', () => {
  const taken = ksn('AAAA0000000000E00000');
  beforeAll(() => kms.provisioned('FIRST01', 'simple', { ksn: taken }));

  test.each([
    ['host_key_unknown', 'OTHER01', { hostKey: generateKeyPairSync('rsa', { modulusLength: 2048 }).publicKey }],
    ['hardware_fault', 'OTHER02', { hardwareFaults: ['RSA chip fault'] }],
    ['ksn_taken', 'OTHER03', { ksn: taken }],
    ['serial_taken', 'FIRST01', { ksn: ksn('BBBB0000000000E00000') }],
    ['key_already_issued', 'FIRST01', { ksn: taken }],
    ['reader_unidentified', '', { initialKey: 'empty' }],
  ])('%s', async (code, serial, options) => {
    const { reader, link } = await kms.plug(serial, options);
    const [before, devices] = [stored(reader), await kms.sql('SELECT * FROM devices ORDER BY serial')];
    const result = await kms.run(link);
    expect(result).toMatchObject({ outcome: 'refused', code });
    expect(stored(reader)).toEqual(before);
    expect(await kms.sql('SELECT * FROM devices ORDER BY serial')).toEqual(devices);
    expect((await kms.events({ kind: 'run.refused' })).at(-1).detail).toMatchObject({ code, run: result.run });
  });

  test('the database itself refuses a second injection of one initial key', async () => {
    const copy = `INSERT INTO injections (device, merchant, slot, key, key_fingerprint, initial_ksn, kcv, state)
      SELECT device, merchant, 2, key, key_fingerprint, initial_ksn, kcv, state FROM injections WHERE device = 'FIRST01'`;
    await expect(kms.sql(copy)).rejects.toThrow('unique');
    await expect(kms.sql('DELETE FROM injections')).rejects.toThrow('not allowed');
  });

  test('a KSN that never settles is derived for twice, and no more', async () => {
    const { link } = await kms.plug('DRIFT01', { ksnChangesOnLoad: 'always' });
    expect(await kms.run(link)).toMatchObject({ outcome: 'failed', code: 'key_not_proven' });
    expect(sent(link, loadKey)).toHaveLength(2);
  });

  test.each([
    ['one serial and KSN', ['RACE001', 'CC01'], ['RACE001', 'CC01']],
    ['one serial', ['RACE002', 'CC02'], ['RACE002', 'CC03']],
    ['one KSN', ['RACE003', 'CC04'], ['RACE004', 'CC04']],
  ])('two stations racing for %s have exactly one winner', async (_, ...rivals) => {
    const plugged = await Promise.all(
      rivals.map(([serial, start]) => kms.plug(serial, { ksn: ksn(start.padEnd(20, '0')) })),
    );
    const results = await Promise.all(plugged.map(({ link }) => kms.run(link, full)));
    expect(results.map(({ outcome }) => outcome).sort()).toEqual(['provisioned', 'refused']);
    expect(plugged.filter(({ link }) => sent(link, loadKey).length > 0)).toHaveLength(1);
  });
});
