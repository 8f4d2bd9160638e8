import assert from 'node:assert/strict';
import { createWriteStream } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { Verification } from '#api';
import { atMost, rounded, timed, type Figure } from '../figure.js';
import { Fleet } from '../fleet/fleet.js';

interface Cost {
  seconds: number;
  megabytes: number;
}

/** The limit for "the same memory": a heap settles a little higher in a long run, but must not grow with the events. */
const sameMemory = 1.25;

async function costs(fleet: Fleet): Promise<Record<'live' | 'export' | 'offline', Cost> & { incremental: number }> {
  const { installation, size } = fleet;
  const [file, keyFile] = [join(installation.folder, 'audit.jsonl'), join(installation.folder, 'audit.pem')];
  const requireWhole = ({ ok, events }: Verification) =>
    assert(ok && events >= size.events && events < size.events + 20, `The trail is sound for ${events} events.`);

  const live = await fleet.serving(async ({ staff, program }) => {
    const [seconds, result] = await timed(() => staff.call('verifyAudit', {}));
    requireWhole(result);
    const megabytes = program.peakMegabytes;
    const [incremental, next] = await timed(() => staff.call('verifyAudit', { incremental: true }));
    assert(next.ok && next.from !== undefined, 'The second pass did not go on from the first.');
    return { seconds, megabytes, incremental };
  });
  const exported = await fleet.serving(async ({ staff, program }) => {
    await writeFile(keyFile, (await staff.call('getAuditKey', {})).publicKey);
    const [seconds] = await timed(async () =>
      pipeline((await staff.open('exportAudit', {})).body ?? [], createWriteStream(file)),
    );
    return { seconds, megabytes: program.peakMegabytes };
  });

  const verifier = installation.run(['audit', 'verify', file, '--public-key', keyFile, '--json']);
  let megabytes = 0;
  const watcher = setInterval(() => (megabytes = verifier.peakMegabytes || megabytes), 50);
  const [seconds] = await timed(() => verifier.ended);
  clearInterval(watcher);
  requireWhole(await verifier.document<Verification>());
  await rm(file);
  return { live, incremental: live.incremental, export: exported, offline: { seconds, megabytes } };
}

export async function audit(): Promise<Figure[]> {
  const fleets = [await Fleet.of('small'), await Fleet.of('large')] as const;
  const [small, large] = [await costs(fleets[0]), await costs(fleets[1])];
  const works = { live: 'Verifying live', export: 'Exporting', offline: 'Verifying an export' };
  const figures = (['live', 'export', 'offline'] as const).flatMap((work) => {
    const ratio = (of: keyof Cost, unit: string) => ({
      value: large[work][of] / small[work][of],
      unit: 'x',
      from: `${rounded(large[work][of])} ${unit}, ${rounded(small[work][of])} ${unit}`,
    });
    return [
      { name: `${works[work]}: 1,000,000 events relative to 100,000`, ...ratio('seconds', 's'), target: atMost(11) },
      { name: `${works[work]}: memory`, ...ratio('megabytes', 'MB'), target: atMost(sameMemory) },
    ];
  });
  const name = 'Going on from a checkpoint at 1,000,000 events, relative to a whole pass';
  const from = `${rounded(large.incremental)} s, ${rounded(large.live.seconds)} s`;
  return [...figures, { name, value: large.incremental / large.live.seconds, unit: 'x', from }];
}
