import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { limits, type Decryption } from '#api';
import { atLeast, atMost, interleave, median, percentile, rounded, under, type Figure } from '../figure.js';
import { Fleet } from '../fleet/fleet.js';
import type { Replica } from '../rig/installation.js';
import { post, type Load } from '../rig/load.js';
import { Program } from '../rig/program.js';
import { npmDukptRate } from './dukpt.js';

export const connections = 32;
export const batchConnections = 4;
const rounds = 5;
const swipesInRound = 20_000;

const rateOf = (loads: Load[]) => median(loads.map(({ seconds, answers }) => answers.length / seconds));
export const p99Of = (loads: Load[]) =>
  percentile(
    loads.flatMap(({ latencies }) => latencies),
    0.99,
  );
const ratioTo = (ours: number, theirs: number) => ({
  value: ours / theirs,
  unit: 'x',
  from: `${rounded(ours)}/s, ${rounded(theirs)}/s`,
});

export function batchesOf(items: object[]): string[] {
  return Array.from({ length: Math.ceil(items.length / limits.decryptItems) }, (_, at) =>
    JSON.stringify({ items: items.slice(at * limits.decryptItems, (at + 1) * limits.decryptItems) }),
  );
}

/** Sends new swipes, singly or in batches, and checks every answer and that each has its event. */
async function decrypt(fleet: Fleet, { url, staff }: Replica, how: 'singly' | 'in batches'): Promise<Load> {
  const swipes = fleet.swipes(swipesInRound);
  const items = swipes.map(({ payload }) => ({ payload }));
  const trailLength = async () => (await staff.call('getAuditState', {})).events;
  const before = await trailLength();

  let load: Load;
  let results: Decryption[];
  if (how === 'singly') {
    load = await post(
      `${url}/v1/decrypt`,
      fleet.token,
      items.map((item) => JSON.stringify(item)),
      connections,
    );
    results = load.answers.map((answer) => JSON.parse(answer) as Decryption);
  } else {
    load = await post(`${url}/v1/decrypt/batch`, fleet.token, batchesOf(items), batchConnections);
    results = load.answers.flatMap((answer) => (JSON.parse(answer) as { results: Decryption[] }).results);
  }
  assert(
    swipes.every((swipe, at) => swipe.isAnsweredBy(results[at] ?? {})),
    'A swipe got the wrong answer.',
  );
  assert.equal((await trailLength()) - before, swipes.length, 'The trail does not have one event for each swipe.');
  return load;
}

export async function single(): Promise<Figure[]> {
  const [small, large] = [await Fleet.of('small'), await Fleet.of('large')];
  const empty = new Program(fileURLToPath(new URL('../rig/empty-route.js', import.meta.url)), []);
  const { url } = await empty.document<{ url: string }>();
  const bodies = small.swipes(3 * swipesInRound).map(({ payload }) => JSON.stringify({ payload }));

  const { loads, megabytes } = await small.serving((smallService) =>
    large.serving(async (largeService) => {
      const contenders = {
        empty: () => post(url, small.token, bodies, connections),
        small: () => decrypt(small, smallService, 'singly'),
        large: () => decrypt(large, largeService, 'singly'),
      };
      await interleave(1, contenders);
      return { loads: await interleave(rounds, contenders), megabytes: largeService.program.peakMegabytes };
    }),
  );
  await empty.stop();

  const p99 = (of: Load[]) => ({
    value: p99Of(of),
    unit: ' ms',
    from: `of ${rounded(rounds * swipesInRound)}`,
    target: under(25),
  });
  return [
    {
      name: 'Single requests, relative to an empty Nest route',
      ...ratioTo(rateOf(loads.small), rateOf(loads.empty)),
      target: atLeast(0.33),
    },
    { name: 'Their p99', ...p99(loads.small) },
    {
      name: 'Single requests, large fleet relative to small',
      ...ratioTo(rateOf(loads.large), rateOf(loads.small)),
      target: atLeast(0.9),
    },
    { name: 'Their p99 in the large fleet', ...p99(loads.large) },
    { name: 'Service memory in the large fleet', value: megabytes, unit: ' MB', from: 'peak', target: under(400) },
  ];
}

export async function batch(): Promise<Figure[]> {
  const fleet = await Fleet.of('small');
  const rates = await fleet.serving(async (service) => {
    const contenders = {
      peer: npmDukptRate,
      ours: async () => swipesInRound / (await decrypt(fleet, service, 'in batches')).seconds,
    };
    await interleave(1, contenders);
    return interleave(rounds, contenders);
  });
  const name = 'Batches over HTTP, relative to npm dukpt in process';
  return [{ name, ...ratioTo(median(rates.ours), median(rates.peer)), target: atLeast(1.5) }];
}

/** How much the whole database grows, with nothing reclaimed or packed afterwards. */
export async function bytes(): Promise<Figure[]> {
  const fleet = await Fleet.of('small');
  const everything = `SELECT sum(pg_total_relation_size(oid))::float8 AS size FROM pg_class
                      WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace`;
  const size = async () => (await fleet.installation.sql<{ size: number }>(everything))[0]?.size ?? NaN;
  return fleet.serving(async (service) => {
    const growth = async (name: string, swipes: number, send: () => Promise<unknown>) => {
      const before = await size();
      await send();
      const grown = (await size()) - before;
      return { name, value: grown / swipes, unit: ' bytes', from: `${rounded(grown / 1e6)} MB for ${rounded(swipes)}` };
    };
    const inRounds = (how: 'singly' | 'in batches') => () =>
      interleave(rounds, { load: () => decrypt(fleet, service, how) });
    const alone = fleet.swipes(swipesInRound / 4).map(({ payload }) => JSON.stringify({ payload }));
    const all = rounds * swipesInRound;
    return [
      {
        ...(await growth('Kept for a swipe, with indexes: single requests', all, inRounds('singly'))),
        target: atMost(220),
      },
      { ...(await growth('The same in batches', all, inRounds('in batches'))), target: atMost(220) },
      await growth('The same when each swipe has a commit to itself', alone.length, () =>
        post(`${service.url}/v1/decrypt`, fleet.token, alone, 1),
      ),
    ];
  });
}
