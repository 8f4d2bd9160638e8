// Stores a SoftHSM token and a backup as release 0.1.0 writes them, in test/fixtures/tokens/0.1.0, for later
// releases to open. It holds only test keys and a test card. Usage: node scripts/make-token-fixture.js BUILT_RELEASE
import { generateKeyPairSync } from 'node:crypto';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative, resolve } from 'node:path';
import { root } from './checkout.js';

const release = resolve(process.argv[2]);
const from = (path) => import(join(release, 'dist', `${path}.js`));
const { KeyroomClient } = await from('libs/api/index');
const { serveTcp, SimulatedReader, testCards } = await from('libs/simulator/index');
const { runStation } = await from('apps/station/index');
const { softHsmEnvironment } = await from('apps/kms/custody/pkcs11/softhsm');
const { initialise } = await from('apps/kms/initialise');
const { loadSettings } = await from('apps/kms/settings');
const { startService } = await from('apps/kms/service');

const passphrase = 'a fixture with test keys';
const base64 = (content) => Buffer.from(content).toString('base64');
const factoryKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;

async function swipeOf(service, staff, serial, output) {
  const name = serial.toLowerCase();
  const profile = `name: ${name}\nhostKey: test-host\nacceptHostKeys: [test-factory]\n${output}\n`;
  await staff.call('applyProfile', { file: base64(profile) });
  const reader = new SimulatedReader({ serial, hostKey: factoryKey });
  const link = await serveTcp(reader);
  const run = { service, station: 'fixture', readers: [link.address], profile: name, merchant: 'shop', once: true };
  const [result] = (await runStation(run).finally(() => link.close())).readers;
  if (result.outcome !== 'provisioned') throw new Error(`${serial} was not provisioned: ${result.message}`);
  return { payload: reader.swipe({ track2: testCards.visa.track2 }).toString('latin1'), device: serial };
}

async function furnish(service) {
  const staff = new KeyroomClient(service);
  const pem = factoryKey.export({ type: 'pkcs8', format: 'pem' });
  await staff.call('createMerchant', { name: 'shop' });
  await staff.call('importKey', { name: 'test-factory', type: 'host', file: base64(pem) });
  await staff.call('importKey', {
    name: 'test-aes',
    type: 'bdk-aes',
    file: base64('FEDCBA9876543210F1F1F1F1F1F1F1F1'),
  });
  await staff.call('generateKey', { name: 'test-host', type: 'host' });
  await staff.call('generateKey', { name: 'test-bdk', type: 'bdk-tdes' });
  const swipes = [
    await swipeOf(service, staff, 'FIX00001', 'output: dukpt-tdes\ndukpt: { slot1: test-bdk }'),
    await swipeOf(service, staff, 'FIX00002', 'output: rsa'),
  ];
  const terms = { name: 'gateway', roles: ['merchant'], merchant: 'shop', reveal: true };
  const { token: merchantToken } = await staff.call('createToken', terms);
  return { merchantToken, swipes, backup: await (await staff.open('backup', { passphrase })).arrayBuffer() };
}

const folder = mkdtempSync(join(tmpdir(), 'keyroom-fixture-'));
try {
  const env = await softHsmEnvironment(join(folder, 'hsm'));
  const settings = loadSettings({ ...env, KEYROOM_LOG_LEVEL: 'silent' }, { dataDir: join(folder, 'data'), port: 0 });
  const { token } = await initialise(settings, { environment: 'test' });
  const service = await startService(settings, { workers: false });
  const { backup, ...facts } = await furnish({ url: service.url, token }).finally(() => service.close());

  const entries = readdirSync(join(folder, 'hsm/tokens'), { recursive: true, withFileTypes: true });
  const paths = entries.filter((entry) => entry.isFile()).map(({ parentPath, name }) => join(parentPath, name));
  const files = [...paths, join(folder, 'hsm/pin')].map((path) => [
    relative(join(folder, 'hsm'), path),
    base64(readFileSync(path)),
  ]);
  const target = join(root, 'test/fixtures/tokens', service.status().version);
  mkdirSync(target, { recursive: true });
  writeFileSync(join(target, 'keyroom.backup'), Buffer.from(backup));
  const fixture = { passphrase, ...facts, softHsm: Object.fromEntries(files) };
  writeFileSync(join(target, 'fixture.json'), `${JSON.stringify(fixture, undefined, 2)}\n`);
} finally {
  rmSync(folder, { recursive: true, force: true });
}
