import { createRequire } from 'node:module';
import type * as Cryptoki from 'pkcs11js';
import { Problem, unavailable } from '../../problem.js';
import type { Pkcs11Settings } from '../../settings/settings.js';

export type CryptokiLibrary = typeof Cryptoki;
export type Session = Buffer;

/** What a token says about itself. */
export interface TokenIdentity {
  label: string;
  maker: string;
  model: string;
}

/** Other tokens may be software too: PKCS#11 gives no way to be sure. */
export const isSoftHsm = ({ maker, model }: TokenIdentity) => /softhsm/i.test(`${maker} ${model}`);

/** pkcs11js is optional, as it must be compiled. */
export function loadCryptoki(): CryptokiLibrary {
  try {
    return createRequire(import.meta.url)('pkcs11js') as CryptokiLibrary;
  } catch {
    throw unavailable(
      'pkcs11_missing',
      'PKCS#11 custody needs the pkcs11js package, which is compiled on install. ' +
        'Install python3, make and a C++ compiler, then install Keyroom again.',
    );
  }
}

/** The CKR_ name of a PKCS#11 failure. */
export const returnCode = (error: unknown) => /CKR_\w+/.exec(String((error as Error | undefined)?.message))?.[0] ?? '';

export function tolerating(code: string, call: () => void): void {
  try {
    call();
  } catch (error) {
    if (returnCode(error) !== code) throw error;
  }
}

export function findSlot(api: Cryptoki.PKCS11, label: string): Buffer | undefined {
  return api.C_GetSlotList(true).find((slot) => api.C_GetTokenInfo(slot).label.trim() === label);
}

function identify(api: Cryptoki.PKCS11, slot: Buffer): TokenIdentity {
  const { label, manufacturerID, model } = api.C_GetTokenInfo(slot);
  // The standard pads these fields with spaces, and some modules use zeros.
  const unpadded = (field: string) => field.replace(/\p{C}/gu, ' ').trim();
  return { label: unpadded(label), maker: unpadded(manufacturerID), model: unpadded(model) };
}

/** A logged-in token with a pool of sessions. After any failure it connects afresh, so a token may leave and return. */
export class Token {
  readonly ck = loadCryptoki();
  readonly api = new this.ck.PKCS11();

  private slot: Buffer | undefined;
  private lastSeen: TokenIdentity | undefined;
  private idle: Session[] = [];
  private busy = 0;
  private readonly waiting: (() => void)[] = [];
  private readonly objects = new Map<string, Buffer>();
  /** Trying a wrong PIN again and again would lock the token. */
  private final: Problem | undefined;

  constructor(private readonly settings: Pkcs11Settings) {
    try {
      this.api.load(settings.module);
    } catch {
      throw unavailable('hsm_unavailable', `Cannot load the PKCS#11 module ${settings.module}.`);
    }
  }

  /** As of the last connection, so it is known while the token is away. */
  get identity(): TokenIdentity {
    if (this.lastSeen) return this.lastSeen;
    throw unavailable('hsm_unavailable', `The token "${this.settings.token}" has not been reached.`);
  }

  /** Runs `work` alone in a session. If it fails, it runs once more on a fresh connection. */
  async use<T>(work: (session: Session, slot: Buffer) => T | Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      const { session, slot } = await this.acquire();
      try {
        return await work(session, slot);
      } catch (error) {
        this.slot = undefined;
        if (attempt === 2) throw this.problem(error);
      } finally {
        this.busy--;
        this.idle.push(session);
        for (const wake of this.waiting.splice(0, this.slot ? 1 : Infinity)) wake();
      }
    }
  }

  search(session: Session, id: Buffer): Buffer[] {
    this.api.C_FindObjectsInit(session, [{ type: this.ck.CKA_ID, value: id }]);
    try {
      return this.api.C_FindObjects(session, 8);
    } finally {
      this.api.C_FindObjectsFinal(session);
    }
  }

  /** The handle of the key with this CKA_ID, which is good until the connection is lost. */
  find(session: Session, id: Buffer): Buffer {
    const name = id.toString('hex');
    const handle = this.objects.get(name) ?? this.search(session, id)[0];
    if (!handle) {
      throw unavailable('hsm_key_missing', `The token "${this.settings.token}" has no key with the ID ${name}.`);
    }
    this.objects.set(name, handle);
    return handle;
  }

  async close(): Promise<void> {
    this.final = unavailable('hsm_unavailable', 'The service is stopping.');
    this.slot = undefined;
    while (this.busy > 0) await this.turn();
    this.finalise();
  }

  private async acquire(): Promise<{ session: Session; slot: Buffer }> {
    for (;;) {
      if (this.final) throw this.final;
      // Finalising the library under a call in progress would crash the process.
      if (!this.slot && this.busy === 0) this.connect();
      const { slot } = this;
      const session = slot && this.idle.pop();
      if (slot && session) {
        this.busy++;
        return { session, slot };
      }
      await this.turn();
    }
  }

  private turn(): Promise<void> {
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  private connect(): void {
    const { api, ck, settings } = this;
    if (this.idle.length > 0) this.finalise();
    try {
      // Without this flag the module assumes one thread, and overlapping calls corrupt its memory.
      tolerating('CKR_CRYPTOKI_ALREADY_INITIALIZED', () => api.C_Initialize({ flags: ck.CKF_OS_LOCKING_OK }));
      const slot = findSlot(api, settings.token);
      if (!slot) throw unavailable('hsm_unavailable', `No token labelled "${settings.token}" is present.`);
      const open = () => api.C_OpenSession(slot, ck.CKF_SERIAL_SESSION | ck.CKF_RW_SESSION);
      const first = open();
      tolerating('CKR_USER_ALREADY_LOGGED_IN', () => api.C_Login(first, ck.CKU_USER, settings.pin));
      this.idle = [first, ...Array.from({ length: settings.sessions - 1 }, open)];
      this.lastSeen = identify(api, slot);
      this.slot = slot;
    } catch (error) {
      this.finalise();
      if (returnCode(error).startsWith('CKR_PIN_')) {
        this.final = unavailable('hsm_pin_refused', `The token refused its PIN (${returnCode(error)}).`);
      }
      throw this.final ?? this.problem(error);
    }
  }

  private finalise(): void {
    this.idle = [];
    this.objects.clear();
    try {
      this.api.C_Finalize();
    } catch {
      // It was not initialised, or the token has gone; either way nothing is left open.
    }
  }

  private problem(error: unknown): unknown {
    if (error instanceof Problem || !returnCode(error)) return error;
    return unavailable('hsm_unavailable', `The token "${this.settings.token}" failed with ${returnCode(error)}.`);
  }
}
