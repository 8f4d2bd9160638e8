/** Keys, their states and grants, and exports. */
import { wrapKeyBlock } from '#keyblock';
import type { Plan } from './wire.js';
import { merchants, reason, type Operation, type World } from './world.js';

const isShort = (world: World, type: string, wanted: number) =>
  world.keys(type).filter(({ state }) => state === 'active').length < wanted && world.waiting('key.create').length < 2;

/** BDKs come in key blocks, so that the model knows them and can make swipes. */
export function addBdk(world: World): Plan | undefined {
  const name = world.name('bdk');
  const input = () => {
    const key = world.random.bytes(16);
    world.secrets.set(name, key);
    const header = {
      version: 'D',
      keyUsage: 'B0',
      algorithm: 'T',
      modeOfUse: 'X',
      keyVersion: '00',
      exportability: 'E',
    };
    return { name, kek: 'transport', block: wrapKeyBlock({ header, key, kbpk: world.secrets.get('transport') }) };
  };
  return world.by('custodian', 'importKeyBlock', input);
}

export const addKek = (world: World) =>
  world.by('custodian', 'generateKey', { name: world.name('kek'), type: 'kek-aes' });

const withdrawals = ['decrypt-only', 'suspended', 'suspended', 'compromised', 'compromised'];

export function withdrawKey(world: World, name: string, state = world.random.pick(withdrawals)): Plan | undefined {
  return world.by('custodian', 'setKeyState', { name, state, reason }, { about: { key: name }, aim: `key.${state}` });
}

export function setGrants(world: World, key = world.key('bdk-tdes')): Plan | undefined {
  const { random, room } = world;
  if (!key) return undefined;
  const merchant = random.pick(merchants);
  const zone = world.zone(merchant);
  const ksnPrefix = random.chance(0.06) ? zone.slice(0, -1) : random.pick([zone, `${zone}0`, `${zone}1`]);
  const grants = [...key.grants.filter(() => random.chance(0.7)), { merchant, ksnPrefix, variants: ['data'] }];
  const tries = room.rivalOf(ksnPrefix, merchant) && "granting another merchant's KSNs";
  return world.by('custodian', 'setKeyGrants', { name: key.name, grants }, { about: { key: key.name }, tries });
}

function exportKey(world: World): Plan | undefined {
  const [key, kek] = [world.key('bdk-tdes')?.name, world.key('kek-aes')?.name];
  return key && kek && world.by('custodian', 'exportKey', { name: key, kek }, { about: { key, kek } });
}

function exportInitialKey(world: World): Plan | undefined {
  const { random, room } = world;
  const again = random.chance(0.2) && random.recent(room.initialKeys.list, 6);
  const [key, kek] = [again?.key ?? world.key('bdk-tdes')?.name, world.key('kek-aes')?.name];
  if (!key || !kek) return undefined;
  const merchant = again?.merchant ?? random.pick(merchants);
  const ksn = again?.ksn ?? world.ksn(world.zone(merchant));
  const device = (random.chance(0.7) && room.holders.get(ksn)?.serial) || world.name('pad');
  const tries = room.initialKeys.has(`${key} ${ksn}`)
    ? 'exporting an initial key again'
    : room.rivalOf(ksn, merchant) && "exporting another merchant's KSN";
  const more = { about: { key, kek, serial: device }, tries };
  return world.by('custodian', 'exportInitialKey', { name: key, kek, ksn, device, merchant }, more);
}

function fetchBlock(world: World): Plan | undefined {
  const { random, room } = world;
  const isExport = ({ action, state }) => action.startsWith('key.export') && state === 'granted';
  const request = random.recent(room.approvals.list, 40, isExport);
  if (!request) return undefined;
  const { id, requestedBy, about } = request;
  const as = world.login('custodian', ({ user }) => user === requestedBy || random.chance(0.1));
  const lost = [about.key, about.kek].some((name) => room.keys.get(name).state === 'compromised');
  const aim = 'fetching a block whose key is compromised';
  const tries = lost && as?.user === requestedBy ? aim : undefined;
  const rival = !lost && random.chance(0.1) && withdrawKey(world, random.pick([about.key, about.kek]), 'compromised');
  return as && { as, route: 'getApproval', input: { id }, about, tries, ...(rival && { rival, aim }) };
}

function destroyKey(world: World): Plan | undefined {
  const candidates = [...world.keys('bdk-tdes'), ...world.keys('kek-aes')];
  const { name } = world.random.pick(candidates.filter(({ state }) => !['active', 'destroyed'].includes(state))) ?? {};
  return name && world.by('custodian', 'destroyKey', { name, reason }, { about: { key: name } });
}

function resumeKey(world: World): Plan | undefined {
  const candidates = [...world.keys('bdk-tdes'), ...world.keys('kek-aes')];
  const { name } = world.random.pick(candidates.filter(({ state }) => state === 'suspended')) ?? {};
  if (!name || world.waiting('key.resume').length > 1) return undefined;
  return world.by('custodian', 'resumeKey', { name, reason }, { about: { key: name } });
}

/** Assigns a BDK to a merchant, or now and then withdraws that. */
export function assignKey(world: World, key = world.key('bdk-tdes'), withdraws = 0.1): Plan | undefined {
  const merchant = world.random.pick(merchants);
  if (!key || !world.room.controls.includes('bdk-assignment')) return undefined;
  const [input, more] = [{ name: key.name, merchant }, { about: { key: key.name } }];
  if (!key.assigned?.[merchant]) return world.by('custodian', 'assignKey', input, more);
  return world.random.chance(withdraws) ? world.by('custodian', 'unassignKey', { ...input, reason }, more) : undefined;
}

function releaseKsn(world: World): Plan | undefined {
  const device = world.random.recent(world.room.devices.list, 12, ({ withdrawn, ksns }) => withdrawn && ksns.length);
  const about = { serial: device?.serial };
  return device && world.by('custodian', 'releaseKsn', { ksn: device.ksns[0], reason }, { about });
}

function setControl(world: World): Plan | undefined {
  const control = world.random.pick(['bdk-assignment', 'two-person-release']);
  const on = !world.room.controls.includes(control);
  return world.by('administrator', 'setPolicyControl', { control, on });
}

export const keyOperations: Operation[] = [
  [10, (world) => isShort(world, 'bdk-tdes', 2) && addBdk(world)],
  [10, (world) => isShort(world, 'kek-aes', 1) && addKek(world)],
  [5, (world) => setGrants(world)],
  [2, exportKey],
  [5, exportInitialKey],
  [5, fetchBlock],
  [2, destroyKey],
  [2, resumeKey],
  [0.3, (world) => world.key('kek-aes') && withdrawKey(world, world.keys('kek-aes').at(-1).name)],
  [8, (world) => assignKey(world)],
  [0.7, releaseKsn],
  [1, setControl],
];
