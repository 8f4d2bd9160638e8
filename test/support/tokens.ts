import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { findSoftHsm, softHsmEnvironment } from '#kms/custody/pkcs11/softhsm';
import { Token } from '#kms/custody/pkcs11/token';
import { loadSettings } from '#kms/settings';
import { until } from './cli.js';
import { describeWith } from './needs.js';
import { hasPkcs11 } from './softhsm.js';

const installed = (program) => !spawnSync(program, ['--version']).error;
const library = (name) =>
  ['/usr/lib/x86_64-linux-gnu', '/usr/lib/aarch64-linux-gnu', '/usr/lib64']
    .map((folder) => join(folder, name))
    .find((path) => existsSync(path));
const run = (program, ...args) => execFileSync(program, args, { stdio: 'pipe' });

function compile(name, folder, ...flags) {
  const module = join(folder, `${name}.so`);
  run('cc', '-shared', '-fPIC', '-o', module, join(__dirname, 'modules', `${name}.c`), ...flags);
  return module;
}

/** A token in a private folder. Its variables are also set in this process, whose module hosts inherit them. */
export class TestToken {
  readonly folder = mkdtempSync(join(tmpdir(), 'keyroom-token-'));
  env: Record<string, string> = {};
  release;

  static async start(setUp: (token: TestToken) => unknown) {
    const token = new TestToken();
    try {
      // The machine may be busy.
      token.env = { KEYROOM_PKCS11_TIMEOUT: '120', ...((await setUp(token)) as object) };
    } catch (error) {
      await token.stop();
      throw error;
    }
    for (const [name, value] of Object.entries(token.env)) if (!name.startsWith('KEYROOM_')) process.env[name] = value;
    return token;
  }

  settings(env = {}) {
    return loadSettings({ ...this.env, ...env }, { dataDir: this.folder });
  }

  /** The labels of the keys that the token holds. */
  async labels(): Promise<string[]> {
    const token = new Token(this.settings().pkcs11);
    const listing = token.use(async (session) => {
      const { CKA_CLASS, CKA_LABEL, CKO_SECRET_KEY, CKO_PRIVATE_KEY, CKO_PUBLIC_KEY } = session.ck;
      const labels = [];
      for (const value of [CKO_SECRET_KEY, CKO_PRIVATE_KEY, CKO_PUBLIC_KEY]) {
        for (const object of await session.search([{ type: CKA_CLASS, value }])) {
          labels.push(String(await session.attribute(object, CKA_LABEL)));
        }
      }
      return labels.sort();
    });
    return listing.finally(() => token.close());
  }

  /** For the imitation: turns behaviours on, or with `false` off. */
  set(behaviours: Record<string, boolean | number>) {
    for (const [name, value] of Object.entries(behaviours)) {
      if (value === false) rmSync(join(this.folder, name), { force: true });
      else writeFileSync(join(this.folder, name), value === true ? '' : value.toString(16));
    }
  }

  /** For the imitation: how many `logins`, `wrong-pins` in a row or `stalled` calls it has seen. */
  count(name) {
    return statSync(join(this.folder, name), { throwIfNoEntry: false })?.size ?? 0;
  }

  async stop() {
    await this.release?.();
    rmSync(this.folder, { recursive: true, force: true });
  }
}

const nss =
  (fips: boolean) =>
  ({ folder }: TestToken) => {
    const pin = 'Placeholder-PIN-1';
    writeFileSync(join(folder, 'pin'), pin);
    // NSS derives a key from the PIN for each attribute that it reads, by default in 10,000 rounds.
    const quick = { NSS_MIN_MP_PBE_ITERATION_COUNT: '1', NSS_MAX_MP_PBE_ITERATION_COUNT: '1' };
    Object.assign(process.env, quick);
    run('certutil', '-N', '-d', `sql:${folder}`, '-f', join(folder, 'pin'));
    const softoken = library('libsoftokn3.so');
    return {
      ...quick,
      KEYROOM_PKCS11_MODULE: fips ? compile('nss-fips', folder, softoken) : softoken,
      KEYROOM_PKCS11_TOKEN: fips ? 'NSS FIPS 140-2 Certificate DB' : 'NSS Certificate DB',
      KEYROOM_PKCS11_PIN: pin,
      KEYROOM_PKCS11_INIT: `configdir='sql:${folder}' certPrefix='' keyPrefix='' secmod='secmod.db'`,
    };
  };

/**
 * A machine has one pkcsslotd, so tests take turns at it. This starts it unless it runs already, and then stops it when
 * its input closes, however the test ends.
 */
const slotDaemon = `
  running() { [ -s /var/run/pkcsslotd.pid ] && grep -qs 'pkcsslotd) [^Z]' "/proc/$(cat /var/run/pkcsslotd.pid)/stat"; }
  if running; then echo; read -r _; exit; fi
  mkdir -p /var/lock/opencryptoki/swtok && chgrp -R pkcs11 /var/lock/opencryptoki
  /usr/sbin/pkcsslotd >&2 </dev/null || exit
  echo; read -r _
  running && kill "$(cat /var/run/pkcsslotd.pid)"
  while running; do sleep 0.05; done`;

async function opencryptoki(token: TestToken) {
  const module = library('pkcs11/libopencryptoki.so');
  // No longer than the path that it replaces.
  const store = mkdtempSync('/tmp/keyroom-swtok-');
  const lock = join(tmpdir(), 'keyroom-pkcsslotd.lock');
  const keeper = spawn('flock', ['--close', lock, 'sh', '-c', slotDaemon], { stdio: ['pipe', 'pipe', 'ignore'] });
  const ended = once(keeper, 'exit');
  token.release = async () => {
    keeper.stdin.end();
    await ended;
    rmSync(store, { recursive: true });
    // The token's shared memory is named after its folder.
    const memory = readdirSync('/dev/shm').filter((name) => name.includes(basename(store)));
    for (const name of memory) rmSync(join('/dev/shm', name));
  };
  await Promise.race([once(keeper.stdout, 'data'), ended]);
  if (keeper.exitCode !== null) throw new Error('pkcsslotd did not start.');

  // The token's folder is compiled in, and with PKCS_APP_STORE version 3.8 writes to the root folder instead. So the
  // tests load a copy of its library that differs in that path alone.
  const usual = '/var/lib/opencryptoki/swtok\0';
  const code = readFileSync(library('opencryptoki/stdll/libpkcs11_sw.so'));
  if (!code.includes(usual)) throw new Error('This opencryptoki keeps its token somewhere else.');
  code.write(`${store}\0`, code.indexOf(usual));
  writeFileSync(join(token.folder, 'libpkcs11_sw.so'), code);
  mkdirSync(join(store, 'TOK_OBJ'));
  process.env.LD_LIBRARY_PATH = token.folder;
  const tool = ['--module', module, '--slot', '3'];
  await until(() => spawnSync('pkcs11-tool', [...tool, '--list-mechanisms']).status === 0, 'pkcsslotd');
  if (!existsSync(join(store, 'NVTOK.DAT'))) throw new Error("opencryptoki is not using the tests' own token.");
  run('pkcs11-tool', ...tool, '--so-pin', '87654321', '--init-token', '--label', 'keyroom');
  run('pkcs11-tool', ...tool, '--so-pin', '87654321', '--login', '--init-pin', '--new-pin', '13572468');
  return {
    LD_LIBRARY_PATH: token.folder,
    KEYROOM_PKCS11_MODULE: module,
    KEYROOM_PKCS11_TOKEN: 'keyroom',
    KEYROOM_PKCS11_PIN: '13572468',
  };
}

/** SoftHSM behind modules/imitation.c. */
export const imitation =
  (behaviours = {}) =>
  async (token: TestToken) => {
    const headers = join(dirname(require.resolve('pkcs11js')), 'includes/pkcs11');
    const env = await softHsmEnvironment(join(token.folder, 'softhsm'));
    token.set(behaviours);
    return {
      ...env,
      KEYROOM_PKCS11_MODULE: compile('imitation', token.folder, `-I${headers}`, `-DSOFTHSM="${findSoftHsm()}"`, '-ldl'),
      KEYROOM_PKCS11_PIN: `${'user-in-pin' in behaviours ? 'user:' : ''}${env.KEYROOM_PKCS11_PIN}`,
      KEYROOM_PKCS11_INIT: token.folder,
    };
  };

export const describeWithImitation = describeWith('SoftHSM, pkcs11js and a C compiler', hasPkcs11 && installed('cc'));

const withNss = describeWith('libnss3-tools and a C compiler', hasPkcs11 && installed('certutil') && installed('cc'));
const hasOpencryptoki = library('pkcs11/libopencryptoki.so') && installed('pkcs11-tool') && process.getuid?.() === 0;

export const realTokens = {
  SoftHSM: {
    describe: describeWith('SoftHSM and pkcs11js', hasPkcs11),
    setUp: ({ folder }: TestToken) => softHsmEnvironment(folder),
  },
  NSS: { describe: withNss, setUp: nss(false) },
  "NSS's FIPS token": { describe: withNss, setUp: nss(true) },
  opencryptoki: {
    describe: describeWith('opencryptoki, opensc and root', hasPkcs11 && hasOpencryptoki),
    setUp: opencryptoki,
  },
};
