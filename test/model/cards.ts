/** What merchants do: decrypt swipes and look at devices, their own and the other's. */
import { deriveInitialKey, deriveTransactionKey, tdesEncrypt, toHex, withCounter, workingKey } from '#dukpt';
import type { Plan } from './wire.js';
import { merchants, type Operation, type World } from './world.js';

const track = Buffer.from(';4111111111111111=30121010000000000?'.padEnd(40, '\0'));

/** An initial key that has been issued, or one that a grant covers or once covered. */
function source(world: World) {
  const { random, room } = world;
  if (random.chance(0.6)) return random.recent(room.initialKeys.list, 10);
  const asked = random.recent(
    room.approvals.list,
    60,
    ({ action, state }) => action === 'key.access' && state !== 'rejected',
  );
  const grant = random.pick(asked?.input.grants ?? []);
  return grant && { key: asked.input.name, merchant: grant.merchant, ksn: world.ksn(grant.ksnPrefix) };
}

function swipe(world: World, { key, ksn: origin, serial }) {
  const reader = world.readers.get(serial);
  if (reader?.state.output === 'dukpt-tdes') return { payload: reader.swipe().toString('latin1') };
  const ksn = withCounter(Buffer.from(origin, 'hex'), 1 + world.random.below(1023));
  const transactionKey = deriveTransactionKey(deriveInitialKey(world.secrets.get(key), ksn), ksn);
  const ciphertext = tdesEncrypt(workingKey(transactionKey, 'dataRequest'), track, { mode: 'cbc' });
  return { ksn: toHex(ksn), ciphertext: toHex(ciphertext), key: world.random.chance(0.3) ? key : undefined };
}

function decrypt(world: World): Plan | undefined {
  const { random, room } = world;
  const from = source(world);
  const merchant = random.chance(0.3) ? random.pick(merchants) : from?.merchant;
  const as = from && world.credential((it) => it.merchant === merchant);
  if (!as) return undefined;
  const tries = [
    merchant !== from.merchant && "decrypting another merchant's swipe",
    room.keys.get(from.key).state === 'compromised' && 'decrypting under a compromised key',
    room.devices.get(from.serial)?.withdrawn && 'decrypting for a withdrawn device',
  ].find(Boolean);
  const common = { as, about: { key: from.key, serial: from.serial }, tries };
  if (random.chance(0.8)) return { ...common, route: 'decrypt', input: () => swipe(world, from) };
  const input = () => ({ items: [from, source(world), source(world)].filter(Boolean).map((it) => swipe(world, it)) });
  return { ...common, route: 'decryptBatch', input };
}

function look(world: World): Plan | undefined {
  const { random, room } = world;
  const as = world.credential(({ merchant }) => merchant);
  const device = random.recent(room.devices.list, 12);
  if (!as || !device) return undefined;
  const { serial, merchant } = device;
  const tries = merchant === as.merchant ? undefined : "reading another merchant's device";
  const [route, input] = random.pick([
    ['getDevice', { serial }],
    ['getTimeline', { serial, limit: 10 }],
    ['listDevices', { search: serial, merchant: random.pick([merchant, undefined]), limit: 10 }],
  ]);
  return { as, route, input, about: { serial }, tries };
}

export const cardOperations: Operation[] = [
  [45, decrypt],
  [10, look],
];
