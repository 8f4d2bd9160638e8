import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readdir } from 'node:fs/promises';
import { initialise } from '#kms/bootstrap/initialise';
import { startService } from '#kms/service';
import { loadSettings } from '#kms/settings';
import { Failure } from '../../io/failure.js';
import { chooseCustody, type Service } from '../installation.js';
import { secretsIn, type Secrets } from './secrets.js';

export interface Started {
  service: Service;
  secrets: Secrets;
}

/**
 * Starts the folder's rehearsal, and creates it first if the folder is empty. It reads none of the service's settings
 * from the environment, where they may name a real database, token or provider.
 */
export async function startRehearsal(folder: string, port: number | undefined, hsm: boolean): Promise<Started> {
  const file = secretsIn(folder);
  const saved = await file.read();
  if (!saved && existsSync(folder) && (await readdir(folder)).length > 0) throw notRehearsal(folder);
  if (saved && !saved.ready && !saved.invitations) {
    throw new Failure(
      'demo_incomplete',
      `The rehearsal in ${folder} has not finished setting up. If it was stopped, remove that folder.`,
    );
  }
  const token = await chooseCustody(folder, hsm);
  const { KEYROOM_LOG_LEVEL = 'error' } = process.env;
  const settings = loadSettings({ KEYROOM_LOG_LEVEL, ...token }, { dataDir: folder, host: '127.0.0.1', port });

  const secrets: Secrets = saved ?? {
    password: `rehearsal-${randomBytes(6).toString('hex')}`,
    shares: [],
    staff: {},
    ready: false,
  };
  if (!saved) {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    await file.write(() => secrets);
    const terms = { administrators: ['admin-a', 'admin-b'], shares: 3, threshold: 2, hosts: [] };
    const made = await initialise(settings, { environment: 'production', strict: true, rehearsal: true, ...terms });
    secrets.shares = made.shares ?? [];
    secrets.invitations = made.invitations;
    // Saved now, so that a start which fails on a busy port can be repeated.
    await file.write(() => secrets);
  }

  const service = await startService(settings, {});
  if (service.status().rehearsal) return { service, secrets };
  await service.close();
  throw notRehearsal(folder);
}

const notRehearsal = (folder: string) =>
  new Failure(
    'not_a_rehearsal',
    `${folder} holds something other than a rehearsal. Name a new folder with --data-dir.`,
  );
