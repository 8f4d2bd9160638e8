import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { KeyroomClient } from '#api';
import { initialise } from '#kms/bootstrap/initialise';
import { Database } from '#kms/database/database';
import { startService } from '#kms/service';
import { serveTcp, SimulatedReader } from '#simulator';
import { runStation } from '#station';
import { Storage } from './postgres.js';
import { editRows } from './rows.js';

export const ansiBdk = '0123456789ABCDEFFEDCBA9876543210';
export const factoryKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;

export const base64 = (content) => Buffer.from(content).toString('base64');
export const example = (name) => readFileSync(resolve(__dirname, '../../examples', name), 'utf8');

/** The smallest DUKPT profile, with more lines if given. */
export const profileText = (name, more = 'dukpt: { slot1: test-bdk }', output = 'dukpt-tdes') =>
  `name: ${name}\nhostKey: test-host\nacceptHostKeys: [test-factory]\noutput: ${output}\n${more}\n`;

/** The problem that a call is refused with. */
export const refusal = (call) =>
  call.then(
    () => Promise.reject(new Error('The call was not refused.')),
    (error) => error.problem ?? Promise.reject(error),
  );

let original;

/** A real service in this process, on its own database. `close` stops it with its replicas and links. */
export class TestKms {
  storage: Storage;
  spares: Storage[] = [];
  closers = [];
  settings;
  service;
  /** Holds every staff role. */
  token;
  staff: KeyroomClient;
  /** Of the merchant `shop`; sees whole card numbers. */
  shop: KeyroomClient;

  /**
   * A test installation with the merchant `shop`, and examples/profile.yaml with all that it names. Those with software
   * custody are copies of one original, so they have the same keys and tokens.
   */
  static async start(env = {}, options = {}) {
    if ('KEYROOM_PKCS11_MODULE' in env) return TestKms.install(env, options);
    const { storage, token, shop } = await (original ??= TestKms.install({}, { workers: false }).then(async (kms) => {
      await kms.service.close();
      kms.storage.removeOnExit();
      return kms;
    }));
    const kms = await TestKms.serve(await Storage.create(storage), token, env, options);
    kms.shop = kms.client(shop.options.token);
    return kms;
  }

  private static async serve(storage: Storage, token, env, options) {
    const kms = Object.assign(new TestKms(), { storage, token, settings: storage.settings(env) });
    kms.service = await startService(kms.settings, options);
    kms.staff = kms.client(token);
    return kms;
  }

  private static async install(env, options) {
    const storage = await Storage.create();
    const { token } = await initialise(storage.settings(env), { environment: 'test' });
    const kms = await TestKms.serve(storage, token, env, options);
    const { staff } = kms;

    await staff.call('createMerchant', { name: 'shop' });
    await staff.call('importKey', { name: 'test-bdk', type: 'bdk-tdes', file: base64(ansiBdk) });
    const pem = factoryKey.export({ type: 'pkcs8', format: 'pem' });
    await staff.call('importKey', { name: 'test-factory', type: 'host', file: base64(pem) });
    await staff.call('generateKey', { name: 'test-host', type: 'host' });
    await staff.call('generateKey', { name: 'test-bdk-2', type: 'bdk-tdes' });
    await staff.call('generateKey', { name: 'test-wallet', type: 'wallet-symmetry' });
    await staff.call('generateKey', { name: 'test-wallet-merchant', type: 'wallet-merchant' });
    await staff.call('importCaKeys', { name: 'test-ca-keys', file: base64(example('ca-keys.csv')) });
    await kms.apply(example('profile.yaml'));
    await kms.apply(profileText('simple'));
    kms.shop = kms.client(await kms.tokenFor(['merchant'], { merchant: 'shop', reveal: true }));
    return kms;
  }

  get folder() {
    return this.storage.folder;
  }

  get url() {
    return this.service.url;
  }

  client(token, url = this.url) {
    return new KeyroomClient({ url, token });
  }

  async tokenFor(roles, terms = {}) {
    return (await this.staff.call('createToken', { name: randomUUID(), roles, rateLimit: null, ...terms })).token;
  }

  apply(text) {
    return this.staff.call('applyProfile', { file: base64(text) });
  }

  edit(table, where, changes) {
    return editRows(this.service, table, where, changes);
  }

  sql(text, values?) {
    return this.service.get(Database).db.query(text, values);
  }

  /** Another service on the same database. */
  async replica(overrides = {}, options = { workers: false }) {
    const replica = await startService({ ...this.settings, ...overrides }, options);
    this.closers.push(() => replica.close());
    return replica;
  }

  /** The same settings with an empty folder and database, to restore a backup into. */
  async elsewhere() {
    const storage = await Storage.create();
    this.spares.push(storage);
    return { ...this.settings, dataDir: storage.folder, databaseUrl: storage.databaseUrl };
  }

  /** A factory-fresh simulated reader on TCP. */
  async plug(serial, options = {}) {
    const reader = new SimulatedReader({ serial, hostKey: factoryKey, ...options });
    const link = await serveTcp(reader);
    this.closers.push(() => link.close());
    return { reader, link };
  }

  /** Runs the real station once over a link, with a profile's name or other options, and gives the result. */
  async run(link, work: string | object = 'simple') {
    const terms = typeof work === 'string' ? { profile: work, merchant: 'shop' } : work;
    const service = { url: this.url, token: this.token };
    const { readers } = await runStation({ service, readers: [link.address], once: true, signals: false, ...terms });
    return readers[0];
  }

  async provisioned(serial, profile = 'simple', options = {}) {
    const plugged = await this.plug(serial, options);
    const { outcome, message } = await this.run(plugged.link, profile);
    if (outcome !== 'provisioned') throw new Error(`${serial} was not provisioned: ${message}`);
    return plugged;
  }

  /** Oldest first. */
  async events(filters = {}) {
    return (await this.staff.call('searchAudit', { limit: 500, ...filters })).items.reverse();
  }

  async close() {
    for (const close of this.closers.reverse()) await close();
    await this.service.close();
    for (const storage of [this.storage, ...this.spares]) await storage.remove();
  }
}
