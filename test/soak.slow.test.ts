import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { root, Sandbox } from './support/cli';

const sandbox = new Sandbox();
let campaign;

afterAll(async () => {
  if (campaign.kill()) await once(campaign, 'close');
  await sandbox.close();
});

test('a short fault campaign passes every check and leaves nothing behind', async () => {
  const args = [join(root, 'dist/bench/soak/main.js'), '--readers', '28', '--json'];
  campaign = spawn(process.execPath, args, { env: { ...process.env, TMPDIR: sandbox.folder } });
  const [output, log, [status]] = await Promise.all([
    text(campaign.stdout),
    text(campaign.stderr),
    once(campaign, 'close'),
  ]);
  if (!output) throw new Error(log);

  const { checks, faults, runs } = JSON.parse(output);
  expect(Object.entries(checks).filter(([, found]) => found.length > 0)).toEqual([]);
  expect(status).toBe(0);
  expect(runs.ok).toBeGreaterThanOrEqual(28);
  expect(faults).toMatchObject({
    'replica killed': 1,
    'both replicas killed': 1,
    'station killed': 1,
    'PostgreSQL restarted': 1,
    'PostgreSQL crashed': 1,
    'links to the replicas cut': 1,
    'links to PostgreSQL cut': 1,
    'replica frozen': 1,
    'links to PostgreSQL silenced': 1,
    'failed over to a standby': 1,
  });
  expect(sandbox.postgresProcesses()).toEqual([]);
  expect(readdirSync(sandbox.folder)).toEqual([]);
}, 600_000);
