import { serveTcp, type SimulatedReader } from '#simulator';
import type { ReaderResult } from '#station';
import { factoryReader, openBatch } from '../rig/installation.js';
import { until } from '../rig/program.js';
import type { Cluster } from './cluster.js';

export interface Race {
  over: string;
  entrants: { reader: SimulatedReader; result: ReaderResult | undefined }[];
}

/** Gives two stations, each on its own replica, readers that share a serial or a KSN, all at the same moment. */
export async function race(cluster: Cluster, pairs: number): Promise<Race[]> {
  const ksn = (...bytes: number[]) => Buffer.from([0xff, 0xff, 0x52, ...bytes, 0, 0, 0, 0]);
  const contests = Array.from({ length: pairs }, (_, at) => [
    { over: `the serial RACES00${at}`, make: (side: number) => ({ serial: `RACES00${at}`, ksn: ksn(1, at, side) }) },
    { over: `the KSN of RACEK0${at}`, make: (side: number) => ({ serial: `RACEK0${at}${side}`, ksn: ksn(2, at, 0) }) },
  ]).flat();
  const serials = new Set(contests.flatMap(({ make }) => [make(0).serial, make(1).serial]));
  await openBatch(cluster.client(cluster.endpoints[0]), 'races', [...serials]);

  const sides = await Promise.all(
    cluster.endpoints.map(async ({ url }, side) => {
      const readers = contests.map(({ make }) => factoryReader(make(side)));
      const links = await Promise.all(readers.map((reader) => serveTcp(reader)));
      for (const link of links) link.swap(undefined);
      const options = ['--once', '--json', '--batch', 'races', '--name', `racer-${side}`, '--timeout', '20000'];
      const args = ['station', 'run', ...options, '--reader', ...links.map(({ address }) => address)];
      return { readers, links, station: cluster.installation.run(args, { KEYROOM_URL: url }) };
    }),
  );
  // The ports stay empty until both stations are asking, so that neither has a head start.
  await until('both stations', () => sides.every(({ links }) => links.every(({ bytesIn }) => bytesIn > 0)));
  for (const { readers, links } of sides) links.forEach((link, at) => link.swap(readers[at]));

  const results = await Promise.all(sides.map(({ station }) => station.document<{ readers: ReaderResult[] }>()));
  await Promise.all(sides.flatMap(({ links }) => links.map((link) => link.close())));
  return contests.map(({ over }, at) => ({
    over,
    entrants: sides.flatMap(({ readers }, side) =>
      readers.slice(at, at + 1).map((reader) => ({ reader, result: results[side]?.readers[at] })),
    ),
  }));
}
