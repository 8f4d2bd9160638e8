// Stores data as this release writes it, in test/fixtures/releases/VERSION, for later releases to open.
// It holds only test keys and test cards, and nothing that expires: no cryptoperiod, CA key or certificate.
import { generateKeyPairSync } from 'node:crypto';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { KeyroomClient } from '#api';
import { initialise } from '#kms/bootstrap/initialise';
import { version } from '#kms/package-root';
import { startService } from '#kms/service';
import { loadSettings } from '#kms/settings';
import { serveTcp, SimulatedReader, testCards } from '#simulator';
import { runStation } from '#station';
import { root } from './checkout.js';

const passphrase = 'a fixture with test keys';
const profile = `name: fixture
hostKey: test-host
acceptHostKeys: [test-factory]
output: dukpt-tdes
dukpt:
  slot1: test-bdk
  slot2: test-bdk-2
sessionId: random
emv:
  terminal: { 9F1A: '0840', terminalId: '{{serial}}' }
  applications: [{ aid: A0000000031010, tags: { 9F66: '80000000' } }]
settings:
  selfArm: true
`;
const rsaProfile = 'name: fixture-rsa\nhostKey: test-host\nacceptHostKeys: [test-factory]\noutput: rsa\n';

const base64 = (text) => Buffer.from(text).toString('base64');
const bytesOf = async (response) => Buffer.from(await (await response).arrayBuffer());
const factoryKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;

async function furnish(staff) {
  const pem = factoryKey.export({ type: 'pkcs8', format: 'pem' });
  await staff.call('createMerchant', { name: 'shop' });
  await staff.call('importKey', { name: 'test-factory', type: 'host', file: base64(pem) });
  await staff.call('generateKey', { name: 'test-host', type: 'host' });
  for (const name of ['test-bdk', 'test-bdk-2']) await staff.call('generateKey', { name, type: 'bdk-tdes' });
  for (const text of [profile, rsaProfile]) await staff.call('applyProfile', { file: base64(text) });
  return (await staff.call('createToken', { name: 'gateway', roles: ['merchant'], merchant: 'shop', reveal: true }))
    .token;
}

/** Provisions a reader, and gives the way to swipe a card on it. */
async function provision(service, serial, profile) {
  const reader = new SimulatedReader({ serial, hostKey: factoryKey });
  const link = await serveTcp(reader);
  const run = { service, station: 'fixture', readers: [link.address], profile, merchant: 'shop', once: true };
  const [result] = (await runStation(run).finally(() => link.close())).readers;
  if (result.outcome !== 'provisioned') throw new Error(`${serial} was not provisioned: ${result.message}`);
  return () => ({ payload: reader.swipe({ track2: testCards.visa.track2 }).toString('latin1'), device: serial });
}

async function makeFiles(url, token) {
  const staff = new KeyroomClient({ url, token });
  const merchantToken = await furnish(staff);
  const swipeDukpt = await provision({ url, token }, 'FIX00001', 'fixture');
  const swipeRsa = await provision({ url, token }, 'FIX00002', 'fixture-rsa');
  const swipes = { seen: swipeDukpt(), dukpt: swipeDukpt(), rsa: swipeRsa() };
  await new KeyroomClient({ url, token: merchantToken }).call('decrypt', swipes.seen);
  return {
    'profile.yaml': profile,
    'audit-key.pem': (await staff.call('getAuditKey', {})).publicKey,
    'audit.jsonl': await bytesOf(staff.open('exportAudit', {})),
    'keyroom.backup': await bytesOf(staff.open('backup', { passphrase })),
    'fixture.json': `${JSON.stringify({ passphrase, merchantToken, swipes }, undefined, 2)}\n`,
  };
}

const dataDir = mkdtempSync(join(tmpdir(), 'keyroom-fixture-'));
try {
  const settings = loadSettings({ KEYROOM_LOG_LEVEL: 'error' }, { dataDir, port: 0 });
  const { token } = await initialise(settings, { environment: 'test' });
  const service = await startService(settings, { workers: false });
  const files = await makeFiles(service.url, token).finally(() => service.close());
  const folder = join(root, 'test/fixtures/releases', version);
  mkdirSync(folder, { recursive: true });
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  console.log(`Wrote ${folder}.`);
} finally {
  rmSync(dataDir, { recursive: true, force: true });
}
