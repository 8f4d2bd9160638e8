/** Users, logins, tokens, stations and decisions. */
import { Secret, TOTP } from 'otpauth';
import { password } from '../support/production.js';
import type { Plan } from './wire.js';
import { merchants, reason, type Operation, type World } from './world.js';

/** Besides the two administrators, who stay so that the others can always be brought back. */
export const people = {
  deputy: { roles: ['administrator', 'custodian', 'operator'] },
  'custodian-a': { roles: ['custodian'] },
  'custodian-b': { roles: ['custodian', 'operator'] },
  'clerk-a': { roles: ['merchant'], merchant: 'north' },
  'clerk-b': { roles: ['merchant'], merchant: 'south' },
};

const period = 30_000;
const operationsBetweenShutOuts = 250;

/** Marks a plan as one that shuts a person out, or drops it if the last was too recent. */
export function shuttingOut(world: World, name: string, plan: Plan | undefined): Plan | undefined {
  if (!plan || !(name in people) || world.operations < world.nextShutOut) return undefined;
  return { ...plan, accepted: () => (world.nextShutOut = world.operations + operationsBetweenShutOuts) };
}

export const disable = (world: World, name: string) =>
  shuttingOut(world, name, world.by('administrator', 'disableUser', { name, reason }, { about: { user: name } }));

const reset = (world: World, name: string) =>
  world.by('administrator', 'resetUser', { name, reason }, { about: { user: name } });

/** The next step towards a login for a person who has none. */
export function bringBack(world: World, name: string): Plan | undefined {
  const { room, authenticators } = world;
  const user = room.users.get(name);
  if (user?.credentials.some(({ id, withdrawn }) => !id && !withdrawn)) return undefined;
  const invites = ({ action, subject }) => subject === name && (action === 'user.create' || action === 'user.reset');
  const asked = [...room.pending].find(invites);
  if (asked) return decide(world, asked);
  if (!user) return world.by('administrator', 'createUser', { name, ...people[name] });

  const about = { user: name };
  const known = authenticators.get(name);
  const now = Math.floor(Date.now() / period);
  const code = (step: number) => known.totp.generate({ timestamp: step * period });
  if (user.state === 'active') {
    // A code serves once, and only the next one may be used early.
    const step = Math.max(now, known.step + 1);
    if (step > now + 1) return reset(world, name);
    return { route: 'login', input: { name, password, code: code(step) }, about, accepted: () => (known.step = step) };
  }
  if (user.state === 'disabled') return reset(world, name);

  const request = room.approvals.list.findLast((it) => invites(it) && it.state === 'granted' && it.answer);
  const invitation = `${request.given.invitation} ${request.answer.invitation}`;
  if (known?.invitation === invitation) {
    const input = { name, invitation, password, code: code(now) };
    return { route: 'finishActivation', input, about, refused: () => authenticators.delete(name) };
  }
  const accepted = ({ totpSecret }) =>
    authenticators.set(name, { invitation, totp: new TOTP({ secret: Secret.fromBase32(totpSecret) }), step: 0 });
  return { route: 'beginActivation', input: { name, invitation }, about, accepted };
}

/** Approves a request, or rejects one whose approval has failed. */
export function decide(world: World, request): Plan | undefined {
  const { id, digest, approverRole, requestedBy } = request;
  if (request.failed) return reject(world, request);
  const as = world.login(approverRole, ({ user }) => user !== requestedBy);
  const about = { user: requestedBy, ...request.about, approval: id };
  const refused = ({ status }) => (request.failed = status !== 401 && status !== 403);
  return as && { as, route: 'approve', input: { id, digest }, about, refused };
}

export const reject = (world: World, { id, approverRole }) => world.by(approverRole, 'reject', { id, reason });

/** The next step towards having two stations. */
export function addStation(world: World): Plan | undefined {
  const { room, random, stationPublicKey: publicKey } = world;
  const isUnused = (it) => it.action === 'station.create' && it.state === 'granted' && !it.used;
  const invited = random.recent(room.approvals.list, 40, isUnused);
  if (invited) {
    const spend = () => (invited.used = true);
    return { route: 'enrolStation', input: { code: invited.given.code, publicKey }, accepted: spend, refused: spend };
  }
  const [asked] = world.waiting('station.create');
  if (asked) return decide(world, asked);
  const live = room.stations.list.slice(-6).filter(({ withdrawn }) => !withdrawn);
  // Naming a station again ends its old certificate.
  const name = (random.chance(0.3) && random.recent(room.stations.list, 3)?.name) || world.name('station');
  return live.length < 2 ? world.by('administrator', 'createStation', { name }) : undefined;
}

function createToken(world: World): Plan | undefined {
  const { random, room } = world;
  const role = random.pick(['merchant', 'merchant', 'merchant', 'operator']);
  const as = world.login(role);
  if (!as) return undefined;
  const oldest = room.users.get(as.user).credentials.filter(({ id, withdrawn }) => id && !withdrawn);
  if (oldest.length > 2) return { as, route: 'revokeToken', input: { id: oldest[0].id } };
  const merchant = role === 'merchant' && random.chance(0.1) ? random.pick(merchants) : undefined;
  const reveal = role === 'merchant' && random.chance(0.5);
  return { as, route: 'createToken', input: { name: world.name('token'), roles: [role], merchant, reveal } };
}

function revokeToken(world: World): Plan | undefined {
  const token = world.credential(({ id }) => id);
  return token && world.by('administrator', 'revokeToken', { id: token.id });
}

/** A clerk changes merchant, and anyone else gains or loses the auditor's role. */
function changeRoles(world: World, name: string): Plan | undefined {
  const { roles, merchant } = world.room.users.get(name);
  const other = merchants.find((it) => it !== merchant);
  const rights = merchant
    ? { roles, merchant: merchant === people[name].merchant ? other : people[name].merchant }
    : { roles: roles.includes('auditor') ? people[name].roles : [...roles, 'auditor'] };
  return world.by('administrator', 'changeUser', { name, ...rights }, { about: { user: name } });
}

const someone = ({ random }: World) => random.pick(Object.keys(people));
const shutsOut = (plan) => (world: World) => {
  const name = someone(world);
  return shuttingOut(world, name, plan(world, name));
};

export const peopleOperations: Operation[] = [
  [30, (world) => world.random.pick(Object.keys(people).flatMap((name) => bringBack(world, name) ?? []))],
  [8, addStation],
  [3, createToken],
  [0.5, revokeToken],
  [1, shutsOut(reset)],
  [1, shutsOut(changeRoles)],
  [
    1,
    (world) => {
      // A clerk who was lent to the other merchant goes back, so that each merchant has one.
      const lent = world.room.users.list.find((it) => it.merchant && it.merchant !== people[it.name].merchant);
      return lent && world.waiting('user.change').length === 0 && changeRoles(world, lent.name);
    },
  ],
  [40, (world) => world.room.pending.size > 0 && decide(world, world.random.pick([...world.room.pending]))],
  [1, (world) => world.room.pending.size > 0 && reject(world, world.random.pick([...world.room.pending]))],
  [
    1,
    (world) => {
      const request = world.random.recent(world.room.approvals.list, 20, ({ state }) => state === 'rejected');
      const plan = request && decide(world, { ...request, failed: false });
      return plan && { ...plan, tries: 'approving a request that has ended' };
    },
  ],
  [
    1,
    (world) => {
      const request = world.random.pick([...world.room.pending]);
      const as = request && world.login(request.approverRole, ({ user }) => user === request.requestedBy);
      const input = { id: request?.id, digest: request?.digest };
      return as && { as, route: 'approve', input, tries: "approving one's own request" };
    },
  ],
];
