import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { KeyroomClient } from '#api';
import { findSoftHsm, softHsmEnvironment } from '#kms/custody/pkcs11/softhsm';
import { initialise } from '#kms/bootstrap/initialise';
import { startService } from '#kms/service';
import { loadSettings } from '#kms/settings';
import { codeOf, Failure } from '../io/failure.js';
import { note } from '../io/output.js';

export type Service = Awaited<ReturnType<typeof startService>>;

/** Revokes the client's own `local` token. It was just made, so it is the newest of that name. */
export async function revokeLocalToken(client: KeyroomClient): Promise<void> {
  for await (const { id, name } of client.all('listTokens', {})) {
    if (name === 'local') return void (await client.call('revokeToken', { id }));
  }
}

/** A folder keeps the custody that it began with. Gives its token's settings, if it has one. */
export async function chooseCustody(folder: string, hsm: boolean): Promise<Record<string, string>> {
  const tokenFolder = join(folder, 'softhsm');
  if (!hsm && !existsSync(tokenFolder)) return {};
  if (!findSoftHsm()) {
    const advice = 'Install it (on Debian: apt-get install softhsm2), or run the demo without --hsm in another folder.';
    throw new Failure('softhsm_missing', `SoftHSM is not installed. ${advice}`);
  }
  if (!existsSync(tokenFolder) && existsSync(join(folder, 'postgres'))) {
    throw new Failure('custody_mismatch', `${folder} was made without --hsm. Name another folder with --data-dir.`);
  }
  const token = await softHsmEnvironment(tokenFolder);
  Object.assign(process.env, token);
  return token;
}

/** Starts the folder's test installation, quietly and on loopback, and creates it first if there is none. */
export async function startInstallation(folder: string, port: number | undefined, hsm: boolean): Promise<Service> {
  await chooseCustody(folder, hsm);
  // With DATABASE_URL and a token, nothing else makes the folder.
  if (process.env.KEYROOM_PKCS11_MODULE) await mkdir(folder, { recursive: true, mode: 0o700 });
  const settings = loadSettings(
    { KEYROOM_LOG_LEVEL: 'error', ...process.env },
    { dataDir: folder, host: '127.0.0.1', port },
  );
  settings.tls = undefined;
  if (settings.databaseUrl) note('Using the database that DATABASE_URL names.');

  const service = await startService(settings, {}).catch(async (error: unknown) => {
    if (codeOf(error) !== 'not_initialised') throw error;
    const { token } = await initialise(settings, { environment: 'test' });
    const started = await startService(settings, {});
    // The demo makes tokens of its own, and shows this one to nobody.
    if (token !== undefined) await revokeLocalToken(new KeyroomClient({ url: started.url, token }));
    return started;
  });
  const { environment, rehearsal } = service.status();
  if (environment === 'test') return service;
  await service.close();
  if (rehearsal) throw new Failure('test_only', `${folder} is a rehearsal. Add --production.`);
  throw new Failure('test_only', `${folder} is a production installation. Give the demo its own with --data-dir.`);
}
