import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../rig/program.js';
import type { Random } from '../rig/random.js';
import { note } from '../rig/script.js';
import type { Cluster } from './cluster.js';
import type { Counts, Line } from './line.js';

const failover = 'failed over to a standby';

/** Causes outages in a seeded order, evenly spaced among the readers, which it releases a group at a time. */
export async function injectOutages(
  cluster: Cluster,
  line: Line,
  { readers, rounds }: { readers: number; rounds: number },
  random: Random,
  faults: Counts,
) {
  const downMs = () => random.below(1000);
  let failOver = () => Promise.resolve();
  const kinds = Object.entries<() => Promise<void> | void>({
    'replica killed': () => cluster.killReplicas([random.pick(cluster.endpoints)], downMs()),
    'both replicas killed': () => cluster.killReplicas(cluster.endpoints, downMs()),
    'station killed': () => line.killStation(random.pick(line.stations), downMs()),
    'PostgreSQL restarted': () => cluster.restartPostgres('cleanly', downMs()),
    'PostgreSQL crashed': () => cluster.restartPostgres('crash', downMs()),
    'links to the replicas cut': () => cluster.endpoints.forEach(({ relay }) => relay.cut()),
    'links to PostgreSQL cut': () => cluster.database.cut(),
    'replica frozen': () => cluster.freeze(random.pick(cluster.endpoints)),
    'links to PostgreSQL silenced': () => cluster.silenceDatabase(),
    [failover]: () => failOver(),
  });
  const outages = Array.from({ length: rounds }, () => random.shuffled(kinds)).flat();

  for (const [at, [name, inject]] of outages.entries()) {
    if (name === failover) failOver = await cluster.prepareFailover();
    line.released = Math.ceil((readers * (at + 1)) / outages.length);
    await until('the line to take more readers', () => line.taken >= line.released);
    await until('a run to be under way', () => line.busy || line.verdicts.size === line.taken);
    await sleep(random.below(300));
    note(`${line.verdicts.size} of ${readers} done: ${name}`);
    faults.add(name);
    await inject();
  }
}
