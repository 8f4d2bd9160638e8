import { execFile } from 'node:child_process';
import { mkdtemp, rename, rm } from 'node:fs/promises';
import { userInfo } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { Failure } from '../io/failure.js';

/** Takes away all inherited access, and gives this user full control. A folder passes that on to what is made in it. */
async function keepToUser(path: string, rights: 'F' | '(OI)(CI)F'): Promise<void> {
  const { SystemRoot = 'C:\\Windows', USERDOMAIN } = process.env;
  const user = [USERDOMAIN, userInfo().username].filter(Boolean).join('\\');
  const icacls = join(SystemRoot, 'System32', 'icacls.exe');
  try {
    const options = { timeout: 30_000, windowsHide: true };
    await promisify(execFile)(icacls, [path, '/inheritance:r', '/grant:r', `${user}:${rights}`], options);
  } catch (cause) {
    const advice = 'Set KEYROOM_CONFIG_DIR to a folder of yours on an NTFS disk.';
    throw new Failure('file_unwritable', `icacls could not keep ${path} to ${user}. ${advice}`, { cause });
  }
}

/**
 * Windows ignores a file's mode. So the file is written in a folder that only this user can open, given an access list
 * of its own, and then moved into place: it is never open to others, and the folder around it is left as it is.
 */
export async function writeWithAccessList(path: string, write: (draft: string) => Promise<unknown>): Promise<void> {
  const folder = await mkdtemp(join(dirname(path), '.keyroom-'));
  try {
    await keepToUser(folder, '(OI)(CI)F');
    const draft = join(folder, 'draft');
    await write(draft);
    await keepToUser(draft, 'F');
    await rename(draft, path);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
