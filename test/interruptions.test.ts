import { createPublicKey } from 'node:crypto';
import { checkValue, deriveInitialKey } from '#dukpt';
import { SimulatedReader } from '#simulator';
import { Sandbox } from './support/cli.js';
import { ansiBdk, factoryKey, profileText, TestKms } from './support/kms.js';
import { allOrSample } from './support/sample.js';

let kms: TestKms;
/** The place, among all that crosses the wire in a clean run, of each command that the service asked for. */
let places: number[];
let reference;
const full = { profile: 'vending-example', merchant: 'shop' };
const slow = 600_000;
/** Every reader that was interrupted and then finished. */
const finished = [];
const somePlaces = (salt, count = 4) => allOrSample([...places.keys()], count, salt);

const isSerialQuery = ({ message }) => message.toString('latin1') === '70';
const questions = [
  '70',
  '71',
  '7F',
  '\x90\x03',
  '\x90\x06',
  '\x90\x07',
  '\x90\x10',
  'D\b',
  'D\n',
  'T19',
  'T0C',
  'I0',
  'ISl',
];
const onlyAsks = ({ message }) => questions.some((start) => message.toString('latin1').startsWith(start));

/** What must come out the same, however the run was broken up. */
function shared({ state }) {
  const { hostKey, output, rollover, slot, wallet, applications, caKeySet, settings, isis } = state;
  // When an erase goes unanswered, the same keys are repeated to fill every entry.
  const caKeys = new Set(state.caKeys.map(({ rid, index, modulus }) => rid + index + modulus));
  return { hostKey, output, rollover, slot, wallet, applications, caKeys, caKeySet, settings, isis };
}

beforeAll(async () => {
  kms = await TestKms.start();
  const { reader, link } = await kms.provisioned('CLEAN01', full.profile);
  places = link.log.filter((command) => !isSerialQuery(command)).map(({ index }) => index);
  reference = shared(reader);
});
afterAll(() => kms.close());

async function eachAtOnce(items, visit, width = 8) {
  const queue = [...items];
  await Promise.all(
    Array.from({ length: width }, async () => {
      while (queue.length > 0) await visit(queue.shift());
    }),
  );
}

async function expectWhole(reader) {
  const { serial, slots } = reader.state;
  expect({ serial, ...shared(reader) }).toEqual({ serial, ...reference });
  const record = await kms.staff.call('getDevice', { serial });
  expect(record.slots.map(({ state, kcv }) => [serial, state, kcv])).toEqual(
    slots.map(({ initialKey }) => [serial, 'proven', checkValue(Buffer.from(initialKey, 'hex'), 'tdes')]),
  );
  expect(slots.map(({ loads }) => loads)).toEqual([1, 1]);
  const payload = reader.swipe().toString('latin1');
  expect(await kms.shop.call('decrypt', { payload })).toMatchObject({ device: serial, replay: false });
  finished.push(reader);
}

describe('after each command of a full profile in turn', () => {
  test.each([
    ['CB', 'the link is cut before it takes effect', { cut: 'before' }],
    ['CA', 'the link is cut after it takes effect', { cut: 'after' }],
    ['RC', 'its reply is corrupted', { reply: 'corrupt' }],
    ['RL', 'its reply is late', { delayMs: 1300 }],
  ])(
    '%s: %s, and the next run finishes',
    async (prefix, _, fault) => {
      expect(places.length).toBeGreaterThan(50);
      const chosen = somePlaces(prefix);
      let cut = 0;
      await eachAtOnce(
        chosen,
        async (nth) => {
          const { reader, link } = await kms.plug(`${prefix}${nth}`);
          let seen = 0;
          link.fault = (command) => (!isSerialQuery(command) && seen++ === nth ? fault : undefined);
          const first = await kms.run(link, { ...full, timeoutMs: 1000 });
          expect(seen).toBeGreaterThan(nth);
          if (first.code === 'link_lost') cut++;
          if (first.outcome !== 'provisioned') {
            expect({ first, ...(await kms.run(link, full)) }).toMatchObject({ outcome: 'provisioned' });
          }
          await expectWhole(reader);
        },
        fault.cut ? 4 : 12,
      );
      expect(cut).toBe(fault.cut ? chosen.length : 0);
    },
    slow,
  );

  test.each([
    ['SQ', 'without a sign', false, 1],
    ['SP', 'that announces its power-on', true, 5],
  ])(
    '%s: another reader is swapped in %s, and gets nothing that was meant for the first',
    async (prefix, _, announce, stride) => {
      await eachAtOnce(
        somePlaces(prefix).filter((_, at) => at % stride === 0),
        async (nth) => {
          const { reader, link } = await kms.plug(`${prefix}${nth}`);
          // Half of the intruders trust our host key already, so that only the guards stand in the way.
          const ours = { modulus: Buffer.from(reference.hostKey.modulus, 'hex'), exponent: Buffer.of(1, 0, 1) };
          const intruder = new SimulatedReader({
            serial: `IN${nth}`,
            hostKey: nth % 2 ? ours : createPublicKey(factoryKey),
          });
          let seen = 0;
          link.fault = (command) => {
            // The plug is changed in the pause after the chosen command, before the next thing that is sent.
            if (seen === nth + 1 && link.reader === reader) link.swap(intruder, { announce });
            if (!isSerialQuery(command)) seen++;
          };
          const first = await kms.run(link, full);
          link.fault = undefined;

          const strays = link.log.filter(({ serial }) => serial !== reader.state.serial);
          expect({ nth, changes: strays.filter((command) => !onlyAsks(command)) }).toEqual({ nth, changes: [] });
          expect({ nth, ...first }).toMatchObject({ code: 'reader_swapped' });
          link.swap(reader);
          expect({ nth, ...(await kms.run(link, full)) }).toMatchObject({ outcome: 'provisioned' });
          await expectWhole(reader);
        },
      );
    },
    slow,
  );

  test(
    'the built station and its service are killed, and the next run finishes',
    async () => {
      const sandbox = new Sandbox();
      kms.closers.push(() => sandbox.close());
      Object.assign(sandbox.env, { DATABASE_URL: kms.settings.databaseUrl, KEYROOM_TOKEN: kms.token });
      const service = await sandbox.serve(kms.folder);

      // One reader for each command. It carries that command out and then falls silent, until all have got so far.
      let held = 0;
      const plugged = await Promise.all(
        somePlaces('KILL').map(async (nth) => ({ nth, ...(await kms.plug(`KILL${nth}`)) })),
      );
      for (const { nth, link } of plugged) {
        let seen = 0;
        link.fault = (command) => {
          if (seen > nth) return { lose: 'silently' };
          if (isSerialQuery(command) || seen++ < nth) return undefined;
          held++;
          return { reply: 'drop' };
        };
      }
      const ports = plugged.map(({ link }) => link.address).join(' ');
      const run = `station run --once --timeout 60000 --profile ${full.profile} --merchant shop --reader ${ports}`;
      const station = sandbox.start(run);
      await station.waitFor(() => held === plugged.length);
      await Promise.all([station.stop('SIGKILL'), service.stop('SIGKILL')]);

      for (const { link } of plugged) link.fault = undefined;
      const { readers } = await sandbox.json(run, { env: { KEYROOM_URL: kms.url } });
      expect(readers.map(({ code }) => code)).toEqual(plugged.map(() => 'ok'));
      for (const { reader } of plugged) await expectWhole(reader);
    },
    slow,
  );

  test('the service is lost before and after it commits each step, and the same run finishes', async () => {
    const { reader, link } = await kms.plug('LOST01');
    let calls = 0;
    const failing = async (url, init) => {
      const turn = url.includes('/runs') ? ++calls % 3 : 0;
      const response = turn === 1 ? undefined : await fetch(url, init);
      if (turn !== 0) throw new TypeError('fetch failed');
      return response;
    };
    const result = await kms.run(link, { ...full, service: { url: kms.url, token: kms.token, fetch: failing } });
    expect([result.code, calls > 30]).toEqual(['ok', true]);
    expect(link.log.filter((command) => !isSerialQuery(command))).toHaveLength(places.length);
    await expectWhole(reader);
  });

  test('a reader with no serial number is swapped for another, whose replies do not go on its record', async () => {
    const blank = (ksn) => ({ serial: '00000000', ksn: Buffer.from(ksn, 'hex') });
    const { reader, link } = await kms.plug('', blank('FFFF0000000001E00000'));
    const other = new SimulatedReader({ ...blank('FFFF0000000002E00000'), hostKey: factoryKey });
    await kms.apply(profileText('unarmed', 'dukpt: { slot1: test-bdk }\nsettings: { selfArm: false }'));
    link.fault = ({ message }) => void (message.toString() === 'SAD' && link.swap(other));
    expect(await kms.run(link, 'unarmed')).toMatchObject({ code: 'reader_swapped' });
    link.fault = undefined;
    link.swap(reader);
    expect(await kms.run(link, 'unarmed')).toMatchObject({ code: 'ok' });
    expect(reader.state.settings.selfArm).toBe(false);
  });

  test('the trail still verifies, and shows no key issued but the two that each reader holds', async () => {
    expect(await kms.staff.call('verifyAudit', {})).toMatchObject({ ok: true });
    expect(finished.length).toBeGreaterThan(somePlaces('').length * 6);
    const held = finished.flatMap(({ state }) => state.slots.map(({ initialKey }) => initialKey));
    expect(new Set(held).size).toBe(finished.length * 2);

    for (const { state } of finished) {
      const issued = await kms.events({ device: state.serial, kind: 'device.key-issued' });
      const keys = new Set(issued.map(({ key, detail }) => `${detail.slot} ${key} ${detail.initialKsn}`));
      const { initialKsn } = issued[0].detail;
      expect([state.serial, ...keys]).toEqual([
        state.serial,
        `1 test-bdk ${initialKsn}`,
        expect.stringMatching(/^2 test-bdk-2 /),
      ]);
      const derived = deriveInitialKey(Buffer.from(ansiBdk, 'hex'), Buffer.from(initialKsn, 'hex'));
      expect(Buffer.from(state.slots[0].initialKey, 'hex')).toEqual(derived);
    }
  });
});
