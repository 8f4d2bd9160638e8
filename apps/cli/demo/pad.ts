import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { mkdir, readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { KeyroomClient } from '#api';
import { servePad, SimulatedPad, type PadState } from '#simulator';
import { runStation } from '#station';
import { explain } from '../io/failure.js';
import type { Access } from './line.js';
import { merchant, succeeds } from './seed.js';

export interface PadReport {
  serial: string;
  model: string;
  outcome: string;
  code: string;
  /** The initial KSN of each key set that has proven its key. */
  ksns: string[];
  trouble?: string;
}

const serial = 'DEMOPAD1';
const model = 'pp791';
const profile = 'demo-pin-pads';
const bdk = 'demo-pin-bdk';

/** Creates only what is missing. The profile comes last, so it shows that the rest is there. */
async function seed(admin: KeyroomClient): Promise<void> {
  if (await succeeds(admin.call('getProfile', { name: profile }))) return;
  if (!(await succeeds(admin.call('getKey', { name: bdk })))) {
    await admin.call('generateKey', { name: bdk, type: 'bdk-tdes' });
  }
  if ((await admin.call('listKsnRanges', { key: bdk })).items.length === 0) {
    await admin.call('addKsnRange', { name: bdk, merchant, keySet: 'DE3091', first: 1, last: 1000 });
  }
  const text = `name: ${profile}\nmodel: ${model}\ndukpt: { slot1: ${bdk}, slot2: ${bdk} }\n`;
  await admin.call('applyProfile', { file: Buffer.from(text).toString('base64') });
}

/** At every change, so that a demo that is killed leaves a pad whose counters have not gone back. */
const saveTo = (path: string) => (state: PadState) => {
  writeFileSync(`${path}.new`, JSON.stringify(state), { mode: 0o600 });
  renameSync(`${path}.new`, path);
};

/** Keys a simulated PIN pad on the real station. Its state is kept, so the next start finds it keyed. */
export async function runPad({ url, tokens }: Access, folder: string, signal: AbortSignal): Promise<PadReport> {
  const admin = new KeyroomClient({ url, token: tokens.admin });
  const stateFile = join(folder, 'pads', `${serial}.json`);
  const saved = existsSync(stateFile) ? (JSON.parse(await readFile(stateFile, 'utf8')) as PadState) : { serial };
  const pad = new SimulatedPad(saved);
  await mkdir(dirname(stateFile), { recursive: true, mode: 0o700 });
  const link = await servePad(pad, { onChange: saveTo(stateFile) });
  try {
    await seed(admin);
    const { readers } = await runStation({
      service: { url, token: tokens.station },
      ...{ station: 'demo', profile, merchant, readers: [link.address], once: true, signal },
      // The demo stands in for the two people who enter their passwords.
      onEvent: ({ type }) => type === 'prompt' && pad.enterInjectMode(),
    });
    const { outcome = 'failed', code = 'no_result', message } = readers[0] ?? {};
    if (outcome !== 'provisioned') return { serial, model, outcome, code, ksns: [], trouble: message };
    const { slots } = await admin.call('getDevice', { serial });
    const ksns = slots.filter(({ state }) => state === 'proven').map(({ initialKsn }) => initialKsn);
    return { serial, model, outcome, code, ksns };
  } catch (error) {
    // Someone may have withdrawn the demo's keys. Keep the service running anyway.
    const { code, message } = explain(error);
    return { serial, model, outcome: 'refused', code, ksns: [], trouble: message };
  } finally {
    await link.close();
  }
}
