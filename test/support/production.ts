import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Secret, TOTP } from 'otpauth';
import { Agent, fetch } from 'undici';
import { KeyroomClient } from '#api';
import { initialise } from '#kms/bootstrap/initialise';
import { Database } from '#kms/database/database';
import { startService } from '#kms/service';
import { Storage } from './postgres.js';
import { editRows } from './rows.js';

export const password = 'a placeholder passphrase';

let original;

/** A real production service in this process, unsealed, with the administrators admin-a and admin-b logged in. */
export class ProductionKms {
  storage: Storage;
  settings;
  service;
  shares: string[];
  ca: string;
  agents = [];
  authenticators = {};
  tokens = {};
  /** A logged-in client for each person. */
  as: Record<string, KeyroomClient> = {};

  /** Each is a copy of one original, so they have the same shares, CA and logins. */
  static async start() {
    return (await (original ??= ProductionKms.install().then((kms) => kms.keepAsOriginal()))).copy();
  }

  private static on(storage: Storage) {
    return Object.assign(new ProductionKms(), { storage, settings: storage.settings() });
  }

  private static async install() {
    const kms = ProductionKms.on(await Storage.create());
    const terms = { administrators: ['admin-a', 'admin-b'], shares: 3, threshold: 2, hosts: [] };
    const { shares, invitations, caFile } = await initialise(kms.settings, { environment: 'production', ...terms });
    Object.assign(kms, { shares, ca: readFileSync(caFile, 'utf8') });
    kms.service = await startService(kms.settings, { workers: false });
    await kms.unseal();
    for (const { name, invitation } of invitations) await kms.activate(name, invitation);
    return kms;
  }

  /** Stops the service for good, so that it can be copied. That saves making RSA keys and hashing passwords. */
  async keepAsOriginal() {
    await this.stop();
    this.storage.removeOnExit();
    return this;
  }

  async copy() {
    const kms = ProductionKms.on(await Storage.create(this.storage));
    Object.assign(kms, { shares: [...this.shares], ca: this.ca, tokens: { ...this.tokens } });
    kms.authenticators = { ...this.authenticators };
    kms.service = await startService(kms.settings, { workers: false });
    await kms.unseal();
    for (const [name, token] of Object.entries(kms.tokens)) kms.as[name] = kms.client(token);
    return kms;
  }

  get folder() {
    return this.storage.folder;
  }

  client(token?, certificate = {}, replicaUrl?) {
    const dispatcher = new Agent({ connect: { ca: this.ca, ...certificate } });
    this.agents.push(dispatcher);
    const url = replicaUrl ?? this.service.url;
    const send = (address, init) =>
      fetch(address.replace(url, replicaUrl ?? this.service.url), { ...init, dispatcher });
    return new KeyroomClient({ url, token, fetch: send });
  }

  async unseal(shares = this.shares.slice(0, 2), url = this.service.url) {
    for (const share of shares) await this.client(undefined, {}, url).call('unseal', { share });
  }

  /** The authenticator's code, this many steps from now. The service takes it until the step after that one ends. */
  code(name, steps = 0) {
    return this.authenticators[name].generate({ timestamp: Date.now() + steps * 30_000 });
  }

  async activate(name, invitation) {
    const stranger = this.client();
    const { totpSecret } = await stranger.call('beginActivation', { name, invitation });
    this.authenticators[name] = new TOTP({ secret: Secret.fromBase32(totpSecret) });
    await stranger.call('finishActivation', { name, invitation, password, code: this.code(name) });
    this.tokens[name] = (await stranger.call('login', { name, password, code: this.code(name) })).token;
    return (this.as[name] = this.client(this.tokens[name]));
  }

  /** Has `approver` approve the request in an answer. */
  approve({ approval: { id, digest } }, approver = 'admin-b') {
    return this.as[approver].call('approve', { id, digest });
  }

  async addUser(name, roles, merchant?) {
    const asked = await this.as['admin-a'].call('createUser', { name, roles, merchant });
    const { result } = await this.approve(asked);
    return this.activate(name, `${asked.approval.result.invitation} ${result.invitation}`);
  }

  /** The TLS options of a newly enrolled station. */
  async enrol(name = `station-${randomUUID()}`) {
    const asked = await this.as['admin-a'].call('createStation', { name });
    await this.approve(asked);
    const pem = {
      publicKeyEncoding: { type: 'spki', format: 'pem' },
      privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
    };
    const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048, ...pem });
    const { certificate } = await this.client().call('enrolStation', { code: asked.approval.result.code, publicKey });
    return { cert: certificate, key: privateKey };
  }

  edit(table, where, changes) {
    return editRows(this.service, table, where, changes);
  }

  sql(text, values?) {
    return this.service.get(Database).db.query(text, values);
  }

  /** On another port, since anything may have taken the old one. Clients follow it. */
  async restart() {
    await this.service.close();
    this.service = await startService(this.settings, { workers: false });
  }

  private async stop() {
    await Promise.all(this.agents.map((agent) => agent.destroy()));
    await this.service.close();
  }

  async close() {
    await this.stop();
    await this.storage.remove();
  }
}
