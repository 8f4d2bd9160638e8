import assert from 'node:assert/strict';
import { interleave, median, rounded, timed, under, type Figure } from '../figure.js';
import { importBatch, Installation, seedInstallation } from '../rig/installation.js';

export async function manifest(): Promise<Figure[]> {
  const installation = await Installation.create();
  const { staff, program } = await installation.serve();
  await seedInstallation(staff);

  let batches = 0;
  const importing = (count: number) => async () => {
    const name = `batch-${++batches}`;
    const rows = Array.from({ length: count }, (_, at) => {
      const number = String(at).padStart(7, '0');
      return `U${number},0${number},Store ${at % 500}`;
    });
    const file = ['Serial Number,Terminal ID,Store', ...rows].join('\r\n');
    const [seconds, { state, totals }] = await timed(() => importBatch(staff, name, file));
    assert.deepEqual([state, totals.listed], ['pending', count]);
    let stored = 0;
    for await (const { serial, values } of staff.all('listBatchLines', { name })) {
      assert.equal([serial, values.terminal_id, values.store].join(), rows[stored++]);
    }
    assert.equal(stored, count);
    return seconds;
  };
  const times = await interleave(3, { small: importing(10_000), large: importing(100_000) });
  const megabytes = program.peakMegabytes;
  await program.stop();
  await installation.remove();

  const [small, large] = [median(times.small), median(times.large)];
  return [
    {
      name: 'Manifest: time for 100,000 lines (less 1 s of start-up) divided by time for 10,000',
      value: (large - 1) / small,
      unit: 'x',
      from: `${rounded(large)} s, ${rounded(small)} s`,
      target: under(10),
    },
    { name: 'Service memory while importing', value: megabytes, unit: ' MB', from: 'peak', target: under(400) },
  ];
}
