import type { Mechanism, PKCS11, Template } from 'pkcs11js';
import { unavailable } from '../../problem.js';
import type { Pkcs11Settings } from '../../settings/settings.js';
import { minute } from '../../time.js';
import type { CryptokiLibrary } from './cryptoki.js';
import type { Call, ModuleProcess } from './module-process.js';

/** What a token's sessions share. */
export interface Connection {
  ck: CryptokiLibrary;
  settings: Pkcs11Settings;
  module: ModuleProcess;
  slot: Buffer;
  /** Handles by CKA_ID. */
  objects: Map<string, Buffer>;
  /** For each purpose, the name of the way that last worked. */
  ways: Map<string, string>;
}

type Arguments<Name extends keyof PKCS11> = PKCS11[Name] extends (session: Buffer, ...rest: infer Rest) => unknown
  ? Rest
  : never;
type Result<Name extends keyof PKCS11> = PKCS11[Name] extends (...all: never[]) => infer Value ? Awaited<Value> : never;

export interface Operation {
  kind: 'Encrypt' | 'Decrypt' | 'Sign';
  mechanism: Mechanism;
  key: Buffer;
  data: Buffer;
  /** Room for the result. */
  bytes: number;
}

/** Some tokens take this long to make an RSA key. */
const keyPairTimeout = 2 * minute;

/** A logged-in session. Make one call at a time; a failure is a `TokenError`. */
export class Session {
  readonly ck: CryptokiLibrary;

  constructor(
    readonly connection: Connection,
    private readonly handle: Buffer,
  ) {
    this.ck = connection.ck;
  }

  /** Any method of pkcs11js that takes a session first. Where there is an `Async` form, name that. */
  async call<Name extends keyof PKCS11>(name: Name, ...args: Arguments<Name>): Promise<Result<Name>> {
    const atLeast = name.startsWith('C_GenerateKeyPair') ? keyPairTimeout : 0;
    const [result] = await this.send([[name, this.handle, ...args]], atLeast);
    return result as Result<Name>;
  }

  /** Whole single-part operations, all in one exchange with the module. Their results are joined. */
  async perform(...operations: Operation[]): Promise<Buffer> {
    const results = await this.send(
      operations.flatMap(({ kind, mechanism, key, data, bytes }): Call[] => [
        [`C_${kind}Init`, this.handle, mechanism, key],
        [`C_${kind}Async`, this.handle, data, Buffer.alloc(bytes)],
      ]),
    );
    const parts = results.filter((result) => Buffer.isBuffer(result));
    const joined = Buffer.concat(parts);
    for (const part of parts) part.fill(0);
    return joined;
  }

  async search(template: Template): Promise<Buffer[]> {
    await this.call('C_FindObjectsInit', template);
    try {
      const found: Buffer[] = [];
      for (;;) {
        const [more] = (await this.send([['C_FindObjects', this.handle, 64]])) as [Buffer[]];
        if (more.length === 0) return found;
        found.push(...more);
      }
    } finally {
      await this.call('C_FindObjectsFinal');
    }
  }

  /** The handle of the key with this CKA_ID. */
  async find(id: Buffer): Promise<Buffer> {
    const { objects, settings } = this.connection;
    const name = id.toString('hex');
    const handle = objects.get(name) ?? (await this.search([{ type: this.ck.CKA_ID, value: id }]))[0];
    if (!handle) throw unavailable('hsm_key_missing', `The token "${settings.token}" has no key with the ID ${name}.`);
    objects.set(name, handle);
    return handle;
  }

  async attribute(object: Buffer, type: number): Promise<Buffer> {
    const [attribute] = await this.call('C_GetAttributeValue', object, [{ type }]);
    return Buffer.from(attribute?.value ?? []);
  }

  /** Destroys every object with this CKA_ID. */
  async erase(id: Buffer): Promise<void> {
    this.connection.objects.delete(id.toString('hex'));
    for (const object of await this.search([{ type: this.ck.CKA_ID, value: id }])) {
      await this.call('C_DestroyObject', object);
    }
  }

  /** Destroys the objects once `work` has ended, however it ends. */
  async discarding<T>(objects: Buffer[], work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } finally {
      for (const object of objects) await this.call('C_DestroyObject', object);
    }
  }

  /** False if the session has gone, or has been logged out. */
  loggedIn(): Promise<boolean> {
    const userFunctions = [1, 3];
    return this.call('C_GetSessionInfo').then(
      ({ state }) => userFunctions.includes(state),
      () => false,
    );
  }

  private send(calls: Call[], atLeast = 0): Promise<unknown[]> {
    const { module, settings } = this.connection;
    return module.send(calls, Math.max(settings.timeout, atLeast));
  }
}
