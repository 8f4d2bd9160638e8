import assert from 'node:assert/strict';
import { deriveInitialKey, toHex } from '#dukpt';
import { serveTcp } from '#simulator';
import type { ReaderResult } from '#station';
import { bdks, factoryReader, type Installation, type Replica } from './installation.js';

/** A time, and the bytes that had crossed the cable by then in both directions. */
export interface Sample {
  ms: number;
  bytes: number;
}

/**
 * Provisions new readers, all at once, with one `keyroom station run`, and checks the keys that they end with.
 * Gives each reader's first command and its last, which is the beep that follows the service's verdict.
 */
export async function provision(
  installation: Installation,
  { url }: Replica,
  batch: string,
  serials: string[],
  baudRate?: number,
): Promise<{ first: Sample; last: Sample }[]> {
  const cables = await Promise.all(
    serials.map(async (serial) => {
      const reader = factoryReader({ serial });
      const samples: Sample[] = [];
      const onCommand = () => samples.push({ ms: performance.now(), bytes: link.bytesIn + link.bytesOut });
      const link = await serveTcp(reader, { baudRate, onCommand });
      return { reader, link, samples };
    }),
  );
  const ports = cables.map(({ link }) => link.address);
  const args = ['station', 'run', '--once', '--json', '--batch', batch, '--reader', ...ports];
  const station = installation.run(args, { KEYROOM_URL: url });
  const { readers } = await station.document<{ readers?: ReaderResult[] }>();
  assert.equal(await station.ended, 0, station.exitReport);
  await Promise.all(cables.map(({ link }) => link.close()));

  return cables.map(({ reader: { state }, samples }, at) => {
    assert.equal(readers?.[at]?.outcome, 'provisioned');
    for (const [slot, bdk] of Object.values(bdks).entries()) {
      const { initialKey, initialKsn = '' } = state.slots[slot] ?? {};
      assert(initialKey === toHex(deriveInitialKey(bdk, Buffer.from(initialKsn, 'hex'))), 'A key is wrong.');
    }
    const [first, last] = [samples[0], samples.at(-1)];
    assert(first && last && state.beeps > 0, `${state.serial} did not beep.`);
    return { first, last };
  });
}
