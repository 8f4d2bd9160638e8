import { mkdir, open, readFile, rename } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Settings } from './settings.js';

/** Files that an installation keeps beside its database. */
export const dataFiles = {
  masterKey: 'master.key',
  caCertificate: 'tls/ca.pem',
  serverCertificate: 'tls/server.pem',
  serverKey: 'tls/server.key',
} as const;

export async function readDataFile(dataDir: string, name: string): Promise<string | undefined> {
  try {
    return await readFile(join(dataDir, name), 'utf8');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

/** Writes the file whole, durably, and for the owner alone. */
export async function writeDataFile(dataDir: string, name: string, content: string): Promise<void> {
  const path = join(dataDir, name);
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  const file = await open(`${path}.new`, 'w', 0o600);
  try {
    await file.writeFile(content);
    await file.sync();
  } finally {
    await file.close();
  }
  await rename(`${path}.new`, path);
}

/** The operator's own certificate if one is set, and otherwise the one from the internal CA. */
export async function serverCertificate({
  tls,
  dataDir,
}: Pick<Settings, 'tls' | 'dataDir'>): Promise<string | undefined> {
  return tls?.cert ?? (await readDataFile(dataDir, dataFiles.serverCertificate));
}
