import { deriveInitialKey, parseKsn, toHex } from '#dukpt';
import { servePad, SimulatedPad } from '#simulator';
import { raw, track2 } from './support/decryption.js';
import { ansiBdk, base64, refusal, TestKms } from './support/kms.js';
import { allOrSample } from './support/sample.js';

const klk = '19191919191919195B5B5B5B5B5B5B5B';
const bothSets = 'dukpt: { slot1: test-bdk, slot2: test-bdk-2 }';
let kms: TestKms;
const pads: SimulatedPad[] = [];

beforeAll(async () => {
  kms = await TestKms.start({}, { workers: false });
  await kms.staff.call('importKey', { name: 'klk', type: 'kek-tdes', file: base64(klk) });
  await kms.staff.call('generateKey', { name: 'no-range', type: 'bdk-tdes' });
  // The same numbers under both BDKs: no KSN may serve twice even so.
  for (const name of ['test-bdk', 'test-bdk-2']) {
    await kms.staff.call('addKsnRange', { name, merchant: 'shop', keySet: 'F00001', first: 1, last: 9000 });
  }
  await kms.apply(`name: shared\nmodel: pp791\nloadingKey: klk\n${bothSets}`);
  await kms.apply(`name: own\nmodel: pp791\n${bothSets}`);
  await kms.apply('name: own-swapped\nmodel: pp791\ndukpt: { slot1: test-bdk, slot2: test-bdk }');
  await kms.apply('name: no-range\nmodel: pp791\ndukpt: { slot1: no-range }');
});
afterAll(() => kms.close());

async function plug(state = {}, quirks = {}) {
  const pad = new SimulatedPad({ serial: `PAD${pads.length}`, ...state }, quirks);
  pads.push(pad);
  const link = await servePad(pad);
  kms.closers.push(() => link.close());
  return { pad, link };
}

/** Two people do as the station asks. */
function run(link, profile, more = {}) {
  const onEvent = ({ type }) => type === 'prompt' && link.pad.enterInjectMode();
  return kms.run(link, { ...(profile && { profile, merchant: 'shop' }), onEvent, ...more });
}

const loadsOf = (link) => link.log.filter((text) => /^(02|90|94)/.test(text));

async function expectKeyed(pad, result) {
  expect(result).toMatchObject({ outcome: 'provisioned', serial: pad.state.serial });
  const { slots } = await kms.staff.call('getDevice', { serial: pad.state.serial });
  const proven = slots.filter(({ state }) => state === 'proven');
  expect(proven.map(({ initialKsn }) => initialKsn.slice(0, 15))).toEqual(
    [0, 1].map((set) => pad.state.sets[set].ksn.slice(0, 15)),
  );
  expect(pad.state.sets[0].initialKey).toBe(
    toHex(deriveInitialKey(Buffer.from(ansiBdk, 'hex'), parseKsn(proven[0].initialKsn))),
  );
  expect(pad.state.selected).toBe(0);
}

const eachAtOnce = (items, visit) => Promise.all(items.map(visit));

test('keys a pad in a batch under the key that it arrives with, and loads nothing the second time', async () => {
  const { pad, link } = await plug({ serial: 'BATCH1', loadingKey: klk });
  const file = Buffer.from('BATCH1');
  const { approval } = await kms.staff.call('createBatch', { name: 'pads', profile: 'shared', merchant: 'shop', file });
  const { id, digest } = await kms.staff.call('getApproval', { id: approval });
  await kms.staff.call('approve', { id, digest });

  const result = await run(link, undefined, { batch: 'pads' });
  await expectKeyed(pad, result);
  expect(result.batch).toMatchObject({ provisioned: 1 });
  expect(pad.loadedKsns).toEqual(['FFFFF000010000200000', 'FFFFF000010000400000']);
  expect(loadsOf(link).map((text) => [text.slice(0, 22), text.length])).toEqual([
    ['90B0104B1TX00N0100KS18', 106],
    ['94B0104B1TX00N0100KS18', 106],
  ]);
  await expectKeyed(pad, await run(link, undefined, { batch: 'pads' }));
  expect(loadsOf(link)).toHaveLength(2);
  expect(await kms.staff.call('getDevice', { serial: 'BATCH1' })).toMatchObject({
    model: 'pp791',
    output: 'pin-block',
  });
});

test('gives a pad a loading key of its own, keeps it out of traces and records, and uses it again', async () => {
  const { pad, link } = await plug();
  const trace = [];
  await expectKeyed(pad, await run(link, 'own', { trace: (line) => trace.push(line) }));
  const frames = link.log.filter((text) => /^\d/.test(text)).map((text) => text.slice(0, 2));
  expect(frames.join(' ')).toContain('06 02 90 94 06');

  const { loadingKey } = pad.state;
  const kept = JSON.stringify([
    trace,
    await kms.events(),
    await kms.sql('SELECT d::text FROM devices d'),
  ]).toUpperCase();
  expect(kept).toContain('02 LOADING KEY: [35 BYTES REDACTED]');
  for (const form of [loadingKey, toHex(Buffer.from(loadingKey))]) expect(kept).not.toContain(form);

  await expectKeyed(pad, await run(link, 'own-swapped', { onEvent: undefined }));
  expect(loadsOf(link).map((text) => text.slice(0, 2))).toEqual(['02', '90', '94', '94']);
});

test('depends on nothing that the manual leaves open', async () => {
  const readings = [
    { eotAfterReply: true },
    { blocksNeedInjectMode: true },
    { clearKeyErasesDukpt: true },
    { classicKsnOnly: false },
    { loadMs: 2500 },
  ];
  const cases = readings.flatMap((quirks) => ['own', 'shared'].map((profile) => ({ quirks, profile })));
  await eachAtOnce(cases, async ({ quirks, profile }) => {
    const { pad, link } = await plug(
      { loadingKey: profile === 'shared' ? klk : undefined, fullKsn: profile === 'own' },
      quirks,
    );
    await expectKeyed(pad, await run(link, profile));
    expect(pad.loadedKsns).toHaveLength(2);
  });
});

test('waits for the passwords, whatever the pad says until then, and sends nothing that ends inject mode', async () => {
  await eachAtOnce(['error', 'eot', 'silence'], async (outsideInjectMode) => {
    const { pad, link } = await plug({}, { outsideInjectMode });
    const handle = pad.handle.bind(pad);
    // The people finish just after the first try.
    pad.handle = (framing, text) => {
      const answer = handle(framing, text);
      if (text.startsWith('02') && pad.state.loads === 1) pad.enterInjectMode();
      return answer;
    };
    await expectKeyed(pad, await run(link, 'own', { onEvent: undefined }));
    expect(
      link.log
        .filter((text) => /^\d/.test(text))
        .map((text) => text.slice(0, 2))
        .join(' '),
    ).toContain('02 02 90 94');
  });
});

test('loads again a set that the loading key erased', async () => {
  const { pad, link } = await plug({ loadingKey: klk }, { clearKeyErasesDukpt: true });
  await run(link, 'shared');
  const result = await run(link, 'own-swapped');
  await expectKeyed(pad, result);
  expect(result.warnings).toEqual([expect.stringContaining('was replaced')]);
  expect(pad.loadedKsns).toHaveLength(4);
});

test.each([
  ['no_range', {}, 'no-range'],
  ['loading_key_missing', {}, 'shared'],
  ['hardware_fault', { health: '2' }, 'own'],
  ['reader_unidentified', { serial: '' }, 'own'],
])('refuses with %s before it sends a key', async (code, state, profile) => {
  const { link } = await plug(state);
  expect(await run(link, profile)).toMatchObject({ outcome: 'refused', code });
  expect(loadsOf(link)).toEqual([]);
});

test('stops at a wrong loading key, and at the limit of loads', async () => {
  const wrong = await plug({ loadingKey: ansiBdk });
  expect(await run(wrong.link, 'shared')).toMatchObject({ outcome: 'refused', code: 'loading_key_unknown' });
  const worn = await plug({}, { loadLimit: 0 });
  expect(await run(worn.link, 'own')).toMatchObject({ outcome: 'refused', code: 'too_many_loads' });
  expect([wrong, worn].map(({ link }) => loadsOf(link).length)).toEqual([1, 1]);
});

test('refuses a second pad with the same serial, a replayed key and a borrowed one, until someone has looked', async () => {
  const { pad, link } = await plug({ loadingKey: klk });
  const { serial } = pad.state;
  await run(link, 'shared');
  const twin = await plug({ serial, loadingKey: klk });
  expect((await run(twin.link, 'shared')).code).toBe('serial_taken');
  const renamed = await plug({ loadingKey: klk, sets: structuredClone(pad.state.sets) });
  expect((await run(renamed.link, 'shared')).code).toBe('ksn_taken');

  expect(pad.handle('stx', loadsOf(link)[0]).reply).toBe('910');
  pad.loadedKsns.pop();
  // Each run moves the replayed counter on, and none may come to accept it.
  for (let runs = 0; runs < 3; runs++) expect((await run(link, 'shared')).code).toBe('serial_taken');
  for (const action of ['quarantine', 'release'])
    await kms.staff.call('setDeviceState', { serial, action, reason: 'Seen' });
  await expectKeyed(pad, await run(link, 'shared'));
  expect(pad.loadedKsns).toHaveLength(3);
});

test("a pad's keys serve no decryption or MAC, even under a grant, and its KSN cannot be released to one", async () => {
  const { pad, link } = await plug({ loadingKey: klk });
  await run(link, 'shared');
  const grants = [{ merchant: 'shop', variants: ['pin', 'data'], opaquePinTags: true, macs: ['generate'] }];
  await kms.staff.call('setKeyGrants', { name: 'test-bdk', grants });
  const swipe = (start) => kms.shop.call('decrypt', { ...raw(track2, { start }), key: 'test-bdk' });
  expect((await swipe('FFFF77777700002')).card.pan).toBeDefined();
  const [ksn] = pad.loadedKsns;
  expect((await refusal(swipe(ksn.slice(0, 15)))).code).toBe('undecryptable');
  const mac = (start) => kms.shop.call('generateMac', { ksn: `${start}00001`, message: '00' });
  expect((await mac('FFFF77777700002')).mac).toBeDefined();
  expect((await refusal(mac(ksn.slice(0, 15)))).code).toBe('mac_not_granted');
  await kms.staff.call('setDeviceState', { serial: pad.state.serial, action: 'retire', reason: 'Old' });
  expect((await refusal(kms.staff.call('releaseKsn', { ksn, reason: 'Old' }))).code).toBe('pin_key');
});

test('names an unknown batch as the cause, though the pad does not answer the default model', async () => {
  const { link } = await plug();
  expect(await run(link, undefined, { batch: 'absent', timeoutMs: 20 })).toMatchObject({
    outcome: 'refused',
    code: 'unknown_batch',
  });
});

test('plans a run', async () => {
  const { steps } = await kms.staff.call('planProfile', { name: 'own' });
  expect(steps.map(({ evidence }) => evidence)).toEqual(['none', 'acknowledged', 'acknowledged', 'proven']);
});

describe.each(['shared', 'own'])('a fault at every packet, with the profile %s', (profile) => {
  const fresh = () => plug({ loadingKey: profile === 'shared' ? klk : undefined }, { clearKeyErasesDukpt: true });
  let clean: string[];
  beforeAll(async () => {
    const { link } = await fresh();
    await run(link, profile);
    clean = [...link.log];
  });

  test.each(['cut-before', 'cut-after', 'nak', 'damage', 'repeat', 'mute'])('%s', async (fault) => {
    const isCut = fault.startsWith('cut');
    const places = [...clean.keys()].filter((at) => isCut || clean[at] !== 'ack');
    const queue = [...allOrSample(places, isCut ? 3 : 1, profile + fault)];
    await eachAtOnce([...Array(8).keys()], async () => {
      for (let place; (place = queue.shift()) !== undefined;) {
        const { pad, link } = await fresh();
        link.faults.set(place, fault);
        const first = await run(link, profile);
        // A cut at the very last acknowledgement may come too late to matter.
        if (isCut && place < clean.length - 1) expect(first.outcome).toBe('failed');
        await expectKeyed(pad, isCut ? await run(link, profile) : first);
      }
    });
  });
});

test('no KSN was loaded twice in all of this, and every one is on record', async () => {
  const ksns = pads.flatMap(({ loadedKsns }) => loadedKsns);
  expect(ksns.length).toBeGreaterThan(50);
  expect(new Set(ksns).size).toBe(ksns.length);
  const recorded = await kms.sql(`SELECT upper(encode(initial_ksn, 'hex')) AS ksn FROM injections`);
  expect(recorded.map(({ ksn }) => ksn)).toEqual(expect.arrayContaining(ksns));
});
