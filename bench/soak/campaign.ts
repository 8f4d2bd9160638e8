import type { BatchLine, DeviceDetail } from '#api';
import type { ReaderOptions } from '#simulator';
import { factoryReader, Installation, openBatch, seedInstallation } from '../rig/installation.js';
import { until } from '../rig/program.js';
import { Random } from '../rig/random.js';
import { note } from '../rig/script.js';
import * as check from './checks.js';
import { Cluster } from './cluster.js';
import { Gateway } from './gateway.js';
import { Counts, Line } from './line.js';
import { injectOutages } from './outages.js';
import { race } from './races.js';
import { Receiver } from './receiver.js';

const batch = 'campaign';
const portsEach = 8;
/** Most readers are ordinary; some take the longer ways through a run. */
const variants: ReaderOptions[] = [{}, {}, {}, { initialKey: 'empty' }, { strictChallenge: true }];

const serials = (prefix: string, count: number) =>
  Array.from({ length: count }, (_, at) => prefix + String(at + 1).padStart(8 - prefix.length, '0'));

async function toArray<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Takes `size` listed readers through a line that keeps failing, then compares them with the record. */
export async function runCampaign(size: number, rounds: number, seed: string) {
  const random = new Random(seed);
  const receiver = new Receiver();
  const hook = await receiver.listen();
  const installation = await Installation.create();
  installation.env.KEYROOM_WEBHOOK_ALLOW = hook;
  const cluster = await Cluster.start(installation);
  const staff = cluster.client(cluster.endpoints[0]);
  const token = await seedInstallation(staff);
  const gateway = new Gateway(cluster.endpoints.map((endpoint) => cluster.client(endpoint, token)));
  ({ secret: receiver.secret } = await staff.call('createWebhook', { name: 'line', url: hook }));

  const few = Math.min(10, Math.ceil(size / 50));
  note('Racing two stations');
  const races = await race(cluster, few);
  const entrants = races.flatMap(({ entrants }) => entrants);
  const winners = entrants.filter(({ result }) => result?.outcome === 'provisioned').map(({ reader }) => reader);

  const listed = serials('UIC', size).map((serial) => factoryReader({ serial, ...random.pick(variants) }));
  const strangers = serials('ODD', few).map((serial) => factoryReader({ serial }));
  const strangersBefore = strangers.map(({ state }) => structuredClone(state));
  const absent = serials('LOST', few);
  await openBatch(staff, batch, [...serials('UIC', size), ...absent]);

  const faults = new Counts();
  const readers = random.shuffled([...listed, ...strangers]);
  const earlySwipes: Promise<string[]>[] = [];
  const line = new Line(cluster, { batch, readers, seed, faults }, (reader) => earlySwipes.push(gateway.swipe(reader)));
  const started = performance.now();
  await line.open(portsEach);
  await Promise.all([line.run(), injectOutages(cluster, line, { readers: readers.length, rounds }, random, faults)]);
  const seconds = Math.round((performance.now() - started) / 1000);
  await line.close();

  note('Checking');
  const wrongEarly = (await Promise.all(earlySwipes)).flat();
  await until('the service', () => staff.call('ready', {}).catch(() => undefined));
  const closed = await staff.call('closeBatch', { name: batch });
  const keyed = [...listed, ...winners];
  const devices = new Map<string, DeviceDetail>();
  for await (const { serial } of staff.all('listDevices', {})) {
    devices.set(serial, await staff.call('getDevice', { serial }));
  }
  const [model, ...configured] = [...winners.slice(0, 1), ...listed];
  const wrongConfiguration = model ? check.configuredLike(model.state, configured) : [];
  const wrongLate: string[] = [];
  for (const reader of keyed) {
    wrongLate.push(...(await gateway.swipe(reader)));
    // With slot 1 used up, the next swipe comes from slot 2.
    reader.setCounter(1, 0x1ff800);
    wrongLate.push(...(await gateway.swipe(reader)));
  }
  const events = (await toArray(staff.all('searchAudit', {}))).reverse();
  await until('webhooks', () => check.webhooksArrived(receiver, events).length === 0, 120_000, 250).catch(() => false);
  const expected = new Map<string, BatchLine['state']>([
    ...listed.map(({ state }) => [state.serial, 'provisioned'] as const),
    ...strangers.map(({ state }) => [state.serial, 'unlisted'] as const),
    ...absent.map((serial) => [serial, 'never-seen'] as const),
  ]);
  const runs = new Counts();
  for await (const { result } of staff.all('listRuns', { batch })) runs.add(result?.code ?? 'left to expire');

  const checks = {
    'every reader is provisioned': check.provisioned(keyed, devices),
    "each reader's keys are those on record": check.keysOnRecord(keyed, devices),
    'each reader is configured like one that met no fault': wrongConfiguration,
    'swipes decrypt during the faults, and retries are not replays': wrongEarly,
    'a swipe from each slot decrypts afterwards': wrongLate,
    'no initial key is in two places': check.noKeyTwice([...readers, ...entrants.map(({ reader }) => reader)], events),
    'the trail verifies, live and exported': await check.trailVerifies(staff),
    'every released card is on the trail': check.releasesRecorded(gateway.released, events),
    'the reconciliation adds up': check.reconciles(
      closed,
      await toArray(staff.all('listBatchLines', { name: batch })),
      expected,
    ),
    'unlisted readers are unchanged': check.untouched(strangers, strangersBefore),
    'each race has one winner': check.oneWinner(races),
    'every webhook arrived, signed': check.webhooksArrived(receiver, events),
    'no process exited unexpectedly, and no answer was 500': cluster.incidents,
    'the replicas stop cleanly': (await cluster.stop()).filter((status) => status !== 0).map(String),
  };
  const figures = {
    readers: size,
    seconds,
    races: races.length,
    events: events.length,
    swipes: gateway.released.length,
    webhooks: receiver.messages.size,
    webhookRepeats: receiver.repeats,
  };
  return { figures, faults: faults.counts, recoveries: cluster.recoveries, runs: runs.counts, checks };
}
