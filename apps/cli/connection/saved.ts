import { existsSync } from 'node:fs';
import { mkdir, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { Failure } from '../io/failure.js';
import { readInput, writeOutput } from '../io/files.js';
import { writeWithAccessList } from './access-list.js';

/** A private JSON file that the command keeps between runs. */
export class SavedFile<Content> {
  constructor(
    private readonly folder: string,
    private readonly name: string,
    private readonly schema: z.ZodType<Content>,
  ) {}

  get path(): string {
    return join(this.folder, this.name);
  }

  async read(): Promise<Content | undefined> {
    if (!existsSync(this.path)) return undefined;
    const bytes = await readInput(this.path, 1024 * 1024);
    try {
      return this.schema.parse(JSON.parse(bytes.toString()));
    } catch {
      throw new Failure('saved_file_damaged', `${this.path} is damaged. Remove it and try again.`);
    }
  }

  /** `make` runs once the file is known to be writable, so that a write error does not waste a one-time code. */
  async write(make: () => Content | Promise<Content>): Promise<void> {
    await mkdir(this.folder, { recursive: true, mode: 0o700 });
    const write = (path: string) =>
      writeOutput(path, async () => `${JSON.stringify(await make(), undefined, 2)}\n`, { secret: true });
    await (process.platform === 'win32' ? writeWithAccessList(this.path, write) : write(this.path));
  }

  async remove(): Promise<void> {
    await rm(this.path, { force: true });
  }
}

const { KEYROOM_CONFIG_DIR, XDG_CONFIG_HOME } = process.env;
const folder = KEYROOM_CONFIG_DIR || join(XDG_CONFIG_HOME || join(homedir(), '.config'), 'keyroom');

export const savedLogin = new SavedFile(
  folder,
  'login.json',
  z.object({ url: z.string(), token: z.string(), ca: z.string().optional() }),
);

export const savedStation = new SavedFile(
  folder,
  'station.json',
  z.object({ url: z.string(), name: z.string(), key: z.string(), certificate: z.string(), ca: z.string().optional() }),
);
