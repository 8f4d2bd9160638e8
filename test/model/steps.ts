/** Chooses each step: a few operations at once, often with a rival that withdraws what one of them depends on. */
import { allows, routes } from '#api';
import { cardOperations } from './cards.js';
import { assignKey, keyOperations, setGrants, withdrawKey } from './keys.js';
import { closeBatch, lineOperations, setDevice } from './line.js';
import { decide, disable, peopleOperations, reject, shuttingOut } from './people.js';
import type { Plan } from './wire.js';
import { reason, type World } from './world.js';

export const overtaken = 'a person shut out during the slow body of a change';

const operations = [...peopleOperations, ...keyOperations, ...lineOperations, ...cardOperations];
const totalWeight = operations.reduce((sum, [weight]) => sum + weight, 0);

/** The model also runs against earlier releases, which lack some routes. */
const exists = (plan: Plan | undefined | false): plan is Plan => !!plan && plan.route in routes;

function anyPlan(world: World): Plan {
  for (let attempt = 0; attempt < 10_000; attempt++) {
    let left = (world.random.below(1e6) / 1e6) * totalWeight;
    const plan = operations.find(([weight]) => (left -= weight) < 0)[1](world);
    if (exists(plan)) return world.random.chance(0.05) ? byWrongCaller(world, plan) : plan;
  }
  throw new Error('The model has reached a state in which it can do nothing.');
}

/** The same request from someone who has been withdrawn, or from anyone at all. */
function byWrongCaller(world: World, plan: Plan): Plan {
  const { random, room } = world;
  const { route, input, station, about } = plan;
  // A run's replies are spent when they are made.
  if (!plan.as || route.endsWith('Run')) return plan;
  const fits = ({ roles }) => allows(roles, routes[route].permission);
  const gone = random.chance(0.5) && random.recent(room.credentials, 20, (it) => it.withdrawn && fits(it));
  if (gone) return { route, input, station, about, as: gone, tries: 'calling after being withdrawn' };
  const as = world.credential((it) => !fits(it));
  return as ? { route, input, station, about, as, tries: 'calling without the role' } : plan;
}

/** Every way to withdraw something that a plan depends on. */
function rivalsOf(world: World, { as, route, station, about = {} }: Plan): Plan[] {
  const { room, random } = world;
  // People are seldom shut out, so that is kept mostly for requests that change something.
  const isChange = !['devices:read', 'cards:decrypt'].includes(routes[route].permission) || random.chance(0.15);
  const subjects = [as?.user, ...Object.values(about)];
  const waiting = [...room.pending].filter(({ subject, id }) => subjects.includes(subject) && id !== about.approval);
  const key = room.keys.get(random.pick([about.key, about.kek ?? about.key]));
  return [
    as?.id && world.by('administrator', 'revokeToken', { id: as.id }),
    as && !as.id && random.chance(0.2) && shuttingOut(world, as.user, { as, route: 'logout', input: {} }),
    as && isChange && disable(world, as.user),
    about.user && disable(world, about.user),
    station && random.chance(0.4) && world.by('administrator', 'revokeStation', { name: station.name, reason }),
    key && random.chance(0.4) && withdrawKey(world, key.name),
    key?.type === 'bdk-tdes' && random.chance(0.2) && setGrants(world, key),
    key?.type === 'bdk-tdes' && assignKey(world, key, 1),
    room.devices.has(about.serial) && setDevice(world, about.serial, 'quarantine'),
    about.batch && random.chance(0.4) && closeBatch(world, about.batch),
    about.approval && reject(world, room.approvals.get(about.approval)),
    about.approval && decide(world, room.approvals.get(about.approval)),
    ...waiting.map((request) => decide(world, request)),
  ].filter(Boolean);
}

/** `isNew` says whether an outcome is still wanted. Plans that lead to one are preferred. */
export function nextStep(world: World, isNew: (outcome: string) => boolean, searching: boolean): Plan[] {
  const { random } = world;
  const novel = (plans: Plan[]) =>
    random.pick(plans.filter(({ tries, aim, route }) => [tries, aim, route].some(isNew)));
  const drawn = Array.from({ length: random.pick([1, 2, 3, 4, 6, 8]) }, () => anyPlan(world));
  const sought =
    searching && novel([...operations, ...operations, ...operations].map(([, make]) => make(world)).filter(exists));
  if (sought) drawn.unshift(sought);
  // A person takes one step at a time towards logging in. Other requests are sometimes made twice at once.
  const topic = ({ as, route, about = {} }: Plan) => JSON.stringify([as && route, about]);
  const plans = drawn.filter(
    (plan, at) => drawn.findIndex((it) => topic(it) === topic(plan)) === at || (plan.as && random.chance(0.2)),
  );
  for (const plan of plans) plan.slow = random.chance(0.1);

  const contested = plans.find(({ rival }) => rival) ?? plans[0];
  if (isNew(overtaken) && contested.route === 'approve') world.nextShutOut = 0;
  const rivals = random.chance(contested.rivalry ?? 0.3) ? rivalsOf(world, contested) : [];
  const shutsOut = rivals.find(({ route, input }) => route === 'disableUser' && input.name === contested.as?.user);
  const rival = contested.rival ?? ((isNew(overtaken) && shutsOut) || (novel(rivals) ?? random.pick(rivals)));
  if (!rival) return plans;
  contested.slow = random.chance(rival === shutsOut ? 0.85 : 0.5);
  return plans.toSpliced(random.below(plans.length + 1), 0, rival);
}
