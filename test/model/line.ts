/** Profiles, batches, runs of simulated readers, and devices. */
import { randomUUID } from 'node:crypto';
import { deriveInitialKey, toHex } from '#dukpt';
import { SimulatedReader } from '#simulator';
import { withdrawKey } from './keys.js';
import { loadsKey } from './rules.js';
import type { Plan } from './wire.js';
import { merchants, reason, type Operation, type World } from './world.js';

const openBatches = ({ room }: World) =>
  room.batches.list.slice(-6).filter(({ state, key }) => state === 'open' && room.keys.get(key).state === 'active');

/** The next step towards a new batch: a profile named after an active BDK, then the batch itself. */
export function addBatch(world: World): Plan | undefined {
  const { random, room } = world;
  const bdk = world.key('bdk-tdes');
  if (!bdk || world.waiting('profile.apply').length + world.waiting('batch.open').length > 0) return undefined;
  const about = { key: bdk.name };
  if (bdk.profile?.state !== 'granted') {
    const second = random.chance(0.25) && world.key('bdk-tdes')?.name;
    const slots = `slot1: ${bdk.name}${second && second !== bdk.name ? `, slot2: ${second}` : ''}`;
    const text = `name: ${bdk.name}\nhostKey: host\nacceptHostKeys: [factory]\noutput: dukpt-tdes\ndukpt: { ${slots} }\n`;
    const accepted = ({ approval }) => (bdk.profile = room.approvals.get(approval?.id));
    return world.by('administrator', 'applyProfile', { file: btoa(text) }, { about, accepted });
  }
  const merchant = random.pick(merchants);
  const known = room.devices.list.slice(-12).filter((it) => world.readers.has(it.serial));
  const again = known.filter((it) => random.chance(it.merchant === merchant ? 0.7 : 0.2)).map((it) => it.serial);
  const serials = [...again, world.name('R'), world.name('R')];
  const file = Buffer.from(`serial\n${serials.join('\n')}\n`);
  return world.by(
    'operator',
    'createBatch',
    { name: world.name('batch'), profile: bdk.name, merchant, file },
    { about },
  );
}

function openRun(world: World): Plan | undefined {
  const { random, room, runs, readers } = world;
  const batch = random.pick(openBatches(world));
  const station = random.recent(room.stations.list, 6, ({ withdrawn }) => !withdrawn);
  const as = world.login('operator');
  const serial = random.pick(batch?.serials ?? []);
  if (!serial || !station || !as || runs.size > 2 || [...runs].some((run) => run.serial === serial)) return undefined;
  const about = { key: batch.key, batch: batch.name, serial };
  const accepted = (view, call) => {
    const ksn = Buffer.from(world.ksn(world.zone(batch.merchant)), 'hex');
    if (!readers.has(serial)) readers.set(serial, new SimulatedReader({ serial, ksn, hostKey: world.factoryKey }));
    batch.runs = (batch.runs ?? 0) + 1;
    if (!view.result) runs.add({ serial, as: call.as, station, about, view });
  };
  return {
    as,
    station,
    route: 'openRun',
    input: { id: randomUUID(), port: 'model', batch: batch.name },
    about,
    accepted,
  };
}

/** Gives commands to the run's reader, and shows the judge each key that the reader takes. */
function carry(world: World, { serial }, commands) {
  const reader = world.readers.get(serial);
  const replies = [];
  for (const { framing, message, mustAck } of commands) {
    const loads = reader.state.slots.map((slot) => slot.loads);
    const reply = reader.execute({ framing, message: Buffer.from(message, 'hex') });
    for (const [at, { initialKey, initialKsn, loads: now }] of reader.state.slots.entries()) {
      if (now === loads[at] || !loadsKey({ message }) || (at === 1 && reader.state.rollover === 1)) continue;
      const made = (name) => toHex(deriveInitialKey(world.secrets.get(name), Buffer.from(initialKsn, 'hex')));
      const bdks = world.room.keys.list.filter(({ type }) => type === 'bdk-tdes');
      world.judge.loaded(serial, at + 1, bdks.findLast(({ name }) => made(name) === initialKey)?.name, initialKsn);
    }
    replies.push({ status: 'ok', message: toHex(reply) });
    if (mustAck && reply.toString('latin1') !== '^') break;
  }
  return replies;
}

/** Posts the next replies, posts the last ones again, or cuts the link part-way through the commands. */
function driveRun(world: World): Plan | undefined {
  const { random, runs } = world;
  const run = random.pick([...runs]);
  if (!run) return undefined;
  const { as, station, about, view } = run;
  const end = () => runs.delete(run);
  const common = { as, station, about, refused: ({ body }) => body.code === 'wrong_step' || end() };
  const hasKey = view.commands.some(loadsKey);

  if (random.chance(view.pauseMs > 0 ? 0.5 : hasKey ? 0.25 : 0.02)) {
    const input = () => {
      run.replies ??= carry(world, run, view.commands.slice(0, random.below(view.commands.length + 1)));
      return { id: view.run, code: 'link_lost' };
    };
    return { ...common, route: 'abortRun', input, accepted: end };
  }
  const bdk = world.judge.commandsOnRecord.get(view.commands.find(loadsKey)?.message);
  const keyIsGone = bdk && world.room.keys.get(bdk).state !== 'active';
  if (run.posted && (keyIsGone || random.chance(hasKey ? 0.25 : 0.02))) {
    const aim = 'asking again for a key that has been withdrawn';
    const tries = keyIsGone ? aim : undefined;
    const rival = bdk && !keyIsGone && random.chance(0.5) ? withdrawKey(world, bdk) : undefined;
    return {
      ...common,
      route: 'advanceRun',
      input: run.posted,
      accepted: ({ result }) => result && end(),
      tries,
      ...(rival && { rival, aim }),
    };
  }

  const input = () => ({ id: view.run, step: view.step, replies: (run.replies ??= carry(world, run, view.commands)) });
  const accepted = (next, call) => {
    if (next.result) end();
    else if (next.step > run.view.step) Object.assign(run, { view: next, posted: call.input, replies: undefined });
  };
  return { ...common, route: 'advanceRun', input, accepted, rivalry: 0.12 };
}

export const closeBatch = (world: World, name: string) => world.by('operator', 'closeBatch', { name });

const aims = { quarantine: 'device.quarantined' };

export const setDevice = (world: World, serial: string, action: string) =>
  world.by('administrator', 'setDeviceState', { serial, action, reason }, { about: { serial }, aim: aims[action] });

export function moveDevice(world: World, device): Plan | undefined {
  const { serial } = device;
  const merchant = merchants.find((it) => it !== device.merchant);
  return world.by('administrator', 'moveDevice', { serial, merchant, reason }, { about: { serial } });
}

const onDevice = (wanted, plan) => (world: World) => {
  const device = world.random.recent(world.room.devices.list, 12, wanted);
  return device && plan(world, device);
};
const isQuarantined = ({ withdrawn }) => withdrawn === 'quarantined';

export const lineOperations: Operation[] = [
  [12, (world) => openBatches(world).length < 2 && addBatch(world)],
  [10, openRun],
  [90, driveRun],
  [
    4,
    (world) => {
      const worn = openBatches(world).find(({ runs, serials }) => runs > serials.length + 1);
      return worn && closeBatch(world, worn.name);
    },
  ],
  [1.5, onDevice(({ withdrawn }) => !withdrawn, moveDevice)],
  [
    0.5,
    onDevice(
      ({ withdrawn }) => !withdrawn,
      (world, { serial }) => setDevice(world, serial, 'quarantine'),
    ),
  ],
  [4, onDevice(isQuarantined, (world, { serial }) => setDevice(world, serial, 'release'))],
  [0.3, onDevice(isQuarantined, (world, { serial }) => setDevice(world, serial, 'retire'))],
];
