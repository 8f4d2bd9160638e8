import { hash } from 'node:crypto';
import type { AutoUnseal, InstallationRecord } from '../database/entities/installation.entity.js';
import { conflict } from '../problem.js';
import type { Pkcs11Settings } from '../settings/settings.js';
import { masterIdOf, Pkcs11Backend } from './pkcs11/backend.js';
import { checkToken, type TokenReport } from './pkcs11/check.js';
import { Token, type LoginOptions, type TokenIdentity } from './pkcs11/token.js';
import { SoftwareBackend } from './software.js';

type Installation = Pick<InstallationRecord, 'id' | 'masterGeneration' | 'sealCount'>;

/** Derived, so that an edited row cannot name some other key of the token, whose value its editor knows. */
const unsealingIdOf = ({ id }: Installation, salt: string) =>
  hash('sha256', JSON.stringify(['unsealing key', id, salt]), 'buffer').subarray(0, 16);

/** Sealing and rotation each change this, so neither is undone by the token. */
const contextOf = ({ id, masterGeneration, sealCount }: Installation) =>
  JSON.stringify(['master key', id, masterGeneration, sealCount]);

/** The token that this process's settings name: as custody itself, or as the keeper of a key that unseals it. */
export class TokenAccess {
  constructor(
    private readonly settings?: Pkcs11Settings,
    private readonly options?: LoginOptions,
  ) {}

  get configured(): boolean {
    return this.settings !== undefined;
  }

  rehearse(): Promise<TokenReport> {
    return checkToken({ pkcs11: this.requireSettings() }, this.options);
  }

  identify(): Promise<TokenIdentity> {
    return this.briefly(async (token) => token.use(() => Promise.resolve(token.identity)));
  }

  /** With `create`, makes the installation's master key unless the token has it. The caller closes the backend. */
  connect({ id }: Installation, create = false): Promise<Pkcs11Backend> {
    return Pkcs11Backend.connect(new Token(this.requireSettings(), this.options), masterIdOf(id), create);
  }

  /** Wraps the master key under the unsealing key, which `create` makes first, and proves that it comes back. */
  wrapMasterKey(installation: Installation, salt: string, master: SoftwareBackend, create = false): Promise<string> {
    return this.briefly(async (token) => {
      const keeper = new Pkcs11Backend(token, unsealingIdOf(installation, salt));
      if (create) await keeper.generateMasterKey('unsealing');
      const wrapped = await master.wrapMasterKey(keeper, contextOf(installation));
      await (await unwrapWith(keeper, installation, wrapped)).close();
      return wrapped.toString('base64');
    });
  }

  unwrapMasterKey(installation: Installation, { salt, wrapped }: AutoUnseal): Promise<SoftwareBackend> {
    return this.briefly((token) => {
      const keeper = new Pkcs11Backend(token, unsealingIdOf(installation, salt));
      return unwrapWith(keeper, installation, Buffer.from(wrapped ?? '', 'base64'));
    });
  }

  /** Throws if the token does not have the key. */
  eraseUnsealingKey(installation: Installation, salt: string): Promise<void> {
    const id = unsealingIdOf(installation, salt);
    return this.briefly((token) => token.use((session) => session.find(id).then(() => session.erase(id))));
  }

  private async briefly<T>(work: (token: Token) => Promise<T>): Promise<T> {
    const token = new Token(this.requireSettings(), this.options);
    return work(token).finally(() => token.close());
  }

  private requireSettings(): Pkcs11Settings {
    if (this.settings) return this.settings;
    throw conflict('no_token', 'This replica has no token. Start it with KEYROOM_PKCS11_MODULE, _TOKEN and _PIN set.');
  }
}

async function unwrapWith(keeper: Pkcs11Backend, installation: Installation, wrapped: Buffer) {
  const master = await keeper.unwrap(contextOf(installation), wrapped);
  if (!master) throw conflict('wrong_master_key', "The token's unsealing key does not open the stored master key.");
  const backend = new SoftwareBackend(master);
  master.fill(0);
  return backend;
}
