import { execFileSync, spawn } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, readlinkSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export const root = resolve(__dirname, '../..');
export const main = join(root, 'dist/apps/cli/main.js');

const inherited = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(KEYROOM_|DATABASE_URL|SOFTHSM2_CONF)/.test(name)),
);

/** Polls until `probe` gives something, and returns it. */
export async function until(probe, what = 'a condition') {
  for (const deadline = Date.now() + 100_000; Date.now() < deadline; await sleep(25)) {
    const found = await probe();
    if (found) return found;
  }
  throw new Error(`Gave up waiting for ${what}.`);
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The built `keyroom` command as a process. */
class Running {
  stdout = '';
  stderr = '';
  over = false;
  child;
  /** Resolves to `{ status, stdout, stderr, json }`. */
  ended;

  constructor([program, ...args], { cwd, env, input }) {
    this.child = spawn(program, args, { cwd, env });
    this.child.stdout.setEncoding('utf8').on('data', (text) => (this.stdout += text));
    this.child.stderr.setEncoding('utf8').on('data', (text) => (this.stderr += text));
    this.child.stdin.on('error', () => undefined);
    if (input !== null) this.child.stdin.end(input);
    this.ended = new Promise((done) =>
      this.child.on('close', (status) => {
        this.over = true;
        done({ status, stdout: this.stdout, stderr: this.stderr, json: parsed(this.stdout) });
      }),
    );
  }

  /** The JSON document of a command that stays up. */
  document() {
    return this.waitFor(() => parsed(this.stdout));
  }

  waitFor(probe) {
    return until(
      () => {
        const found = probe();
        if (!found && this.over) throw new Error(`The command ended early:\n${this.stdout}${this.stderr}`);
        return found;
      },
      `output of ${this.child.spawnargs.slice(2).join(' ')}`,
    );
  }

  stop(signal = 'SIGTERM') {
    this.child.kill(signal);
    return this.ended;
  }
}

/**
 * A scratch folder in which to run the built command, away from the developer's own login and settings.
 * Arguments are a list, or a string that is split at spaces. `close` stops what still runs and removes the folder.
 */
export class Sandbox {
  folder = realpathSync(mkdtempSync(join(tmpdir(), 'keyroom-test-')));
  /** Until a test names its own service, no command can reach the default address, where a real one may be. */
  env: Record<string, string> = { KEYROOM_CONFIG_DIR: join(this.folder, 'config'), KEYROOM_URL: 'not-set' };
  started: Running[] = [];

  path(...parts) {
    return join(this.folder, ...parts);
  }

  write(name, content) {
    writeFileSync(this.path(name), content);
    return name;
  }

  read(name) {
    return readFileSync(this.path(name), 'utf8');
  }

  /** With `input: null`, standard input stays open. `program` is another way into the command, such as a script. */
  start(args, { env = {}, input = undefined, program = [process.execPath, main] } = {}) {
    const words = typeof args === 'string' ? args.split(' ') : args;
    const running = new Running([...program, ...words], {
      cwd: this.folder,
      env: { ...inherited, ...this.env, ...env },
      input,
    });
    this.started.push(running);
    return running;
  }

  run(args, options = {}) {
    return this.start(args, options).ended;
  }

  /** Runs a command with --json that must succeed, and returns its document. */
  async json(args, options = {}) {
    const result = await this.run(typeof args === 'string' ? `${args} --json` : [...args, '--json'], options);
    if (result.status !== 0 || !result.json) {
      throw new Error(`keyroom ${args} exited ${result.status}:\n${result.stdout}${result.stderr}`);
    }
    return result.json;
  }

  /** Starts `keyroom serve` on a free port, and points later commands at it. */
  async serve(dataDir = 'data', options = {}) {
    const service = this.start(['serve', '--data-dir', dataDir, '--port', '0', '--json'], options);
    this.env.KEYROOM_URL = (await service.document()).url;
    return service;
  }

  /**
   * Makes a SoftHSM token in the folder, for later commands. That takes a process of its own, since the library reads
   * its configuration once for each process.
   */
  useSoftHsm(name = 'hsm') {
    const script = `import { softHsmEnvironment } from '#kms/custody/pkcs11/softhsm';
      console.log(JSON.stringify(await softHsmEnvironment(process.argv[1])));`;
    const output = execFileSync(process.execPath, ['--input-type=module', '-e', script, this.path(name)], {
      cwd: root,
    });
    Object.assign(this.env, JSON.parse(output.toString()));
  }

  /** IDs of the PostgreSQL processes that work inside the folder. Linux only; elsewhere none are seen. */
  postgresProcesses() {
    const ids = process.platform === 'linux' ? readdirSync('/proc').filter((name) => /^\d+$/.test(name)) : [];
    return ids.filter((id) => {
      try {
        if (!readFileSync(`/proc/${id}/comm`, 'utf8').startsWith('postgres')) return false;
        return readlinkSync(`/proc/${id}/cwd`).startsWith(this.folder);
      } catch {
        return false;
      }
    });
  }

  async close() {
    await Promise.all(this.started.map((running) => running.stop()));
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }
}
