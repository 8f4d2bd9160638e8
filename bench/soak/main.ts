import { parseArgs } from 'node:util';
import { hardware, runScript, UsageError } from '../rig/script.js';
import { runCampaign } from './campaign.js';

/** Each kind of outage happens once in a round. */
const readersPerRound = 80;

const section = (title: string, counts: Record<string, number>) => [
  title,
  ...Object.entries(counts).map(([name, count]) => `${String(count).padStart(8)}  ${name}`),
];

await runScript(async () => {
  const { values } = parseArgs({
    options: {
      readers: { type: 'string', default: '500' },
      rounds: { type: 'string' },
      seed: { type: 'string', default: '1' },
      json: { type: 'boolean', default: false },
    },
  });
  const { seed, json } = values;
  const readers = Number(values.readers);
  if (!Number.isInteger(readers) || readers < 10 || readers > 5000) {
    throw new UsageError('--readers is a whole number from 10 to 5000.');
  }

  const rounds = Number(values.rounds ?? Math.max(1, Math.round(readers / readersPerRound)));
  if (!Number.isInteger(rounds) || rounds < 1 || rounds > readers / 10) {
    throw new UsageError('--rounds is a whole number from 1 to a tenth of the readers.');
  }

  const { figures, faults, recoveries, runs, checks } = await runCampaign(readers, rounds, seed);
  const ok = Object.values(checks).every((found) => found.length === 0);
  const lines = [
    ...section(`Seed ${seed}, on ${hardware()}`, figures),
    ...section('Faults', faults),
    ...section('Seconds until changes were committed again, at worst', recoveries),
    ...section('Runs, by how they ended', runs),
    'Checks',
    ...Object.entries(checks).flatMap(([name, found]) => [
      `${(found.length === 0 ? 'pass' : 'FAIL').padStart(8)}  ${name}`,
      ...found.slice(0, 10).map((fault) => `            ${fault}`),
    ]),
  ];
  const document = { ok, seed, hardware: hardware(), figures, faults, recoveries, runs, checks };
  console.log(json ? JSON.stringify(document, undefined, 2) : lines.join('\n'));
  return ok;
});
