import { generateKeyPair, randomBytes } from 'node:crypto';
import { promisify } from 'node:util';
import type { KeyType } from '#api';
import { deriveAesInitialKey, initialKeyDeriver } from '#dukpt';
import { conflict, invalid, Problem } from '../../problem.js';
import type { Pkcs11Settings, Settings } from '../../settings/settings.js';
import { Pkcs11Backend } from './backend.js';
import { exchangeRehearsals } from './exchange-rehearsals.js';
import { isSoftHsm, Token, type LoginOptions } from './token.js';
import { Unsupported } from './ways.js';

const mechanismsOfInterest = [
  ['CKM_AES_KEY_GEN', 'make the master key'],
  ['CKM_AES_GCM', 'open what release 0.1.0 stored'],
  ['CKM_DES3_ECB', 'derive TDES DUKPT initial keys'],
  ['CKM_AES_ECB', 'protect stored keys, and derive AES DUKPT initial keys'],
  ['CKM_RSA_PKCS_KEY_PAIR_GEN', 'make host keys'],
  ['CKM_RSA_X_509', 'open challenges and RSA swipes, and sign commands'],
] as const;

/** One operation that custody needs, tried in the token. */
export interface Rehearsal {
  operation: string;
  /** The key types that depend on it. */
  types: readonly (KeyType | 'master')[];
  /** Resolves to whether the answer was right. `keep` takes each reference that must be erased afterwards. */
  run(backend: Pkcs11Backend, keep: (reference: Buffer) => Buffer): Promise<boolean>;
}

const hex = (text: string) => Buffer.from(text, 'hex');
const label = 'rehearsal';

const master: Rehearsal = {
  operation: 'make a master key, and protect a secret with it',
  types: ['master'],
  async run(backend) {
    await backend.generateMasterKey(label);
    const secret = randomBytes(48);
    const wrapped = await backend.wrap(label, secret);
    return Boolean((await backend.unwrap(label, wrapped))?.equals(secret)) && !(await backend.unwrap('other', wrapped));
  },
};

const rehearsals: Rehearsal[] = [
  master,
  {
    operation: 'import a TDES BDK, and derive an initial key',
    types: ['bdk-tdes'],
    async run(backend, keep) {
      const [bdk, ksn] = [hex('0123456789ABCDEFFEDCBA9876543210'), hex('FFFF9876543210E00000')];
      const derive = backend.initialKeys('bdk-tdes', keep(await backend.installBdk(label, 'bdk-tdes', bdk)), 16);
      return (await derive(ksn)).equals(initialKeyDeriver(bdk)(ksn));
    },
  },
  ...[16, 24, 32].map((bytes): Rehearsal => ({
    operation: `import an AES-${bytes * 8} BDK, and derive an initial key`,
    types: ['bdk-aes'],
    async run(backend, keep) {
      const [bdk, ksn] = [randomBytes(bytes), hex('123456789012345600000000')];
      const derive = backend.initialKeys('bdk-aes', keep(await backend.installBdk(label, 'bdk-aes', bdk)), bytes);
      return (await derive(ksn)).equals(deriveAesInitialKey(bdk, ksn));
    },
  })),
  // The backend proves each new host key against its public half.
  {
    operation: 'make a host key, and use raw RSA',
    types: ['host'],
    run: async (backend, keep) => keep((await backend.generateHostKey(label)).reference).length > 0,
  },
  {
    operation: 'import a host key, and use raw RSA',
    types: ['host'],
    async run(backend, keep) {
      const { privateKey } = await promisify(generateKeyPair)('rsa', { modulusLength: 2048 });
      return keep(await backend.installHostKey(label, privateKey)).length > 0;
    },
  },
  ...exchangeRehearsals,
];

/** These are stored under the master key, and are used in the service's memory. */
const underMasterKey = ['kek-tdes', 'kek-aes', 'data-tdes', 'data-aes', 'wallet-symmetry', 'wallet-merchant'] as const;

export interface TokenReport {
  /** The token can serve every key type. */
  ok: boolean;
  /** It can hold a master key, so an installation can use it for the key types that it serves. */
  usable: boolean;
  token: string;
  maker: string;
  model: string;
  serial: string;
  /** SoftHSM is software, and gives no hardware protection. */
  softHsm: boolean;
  operations: { operation: string; ok: boolean; reason: string | null }[];
  keyTypes: { type: string; ok: boolean; reason: string | null }[];
  /** Where there was a choice, the way that worked. */
  ways: { purpose: string; way: string }[];
  /** What the token lists, which is not always what it will do. */
  mechanisms: { name: string; purpose: string; present: boolean }[];
}

export function requireToken({ pkcs11 }: Pick<Settings, 'pkcs11'>): Pkcs11Settings {
  if (pkcs11) return pkcs11;
  throw invalid('invalid_setting', 'Set KEYROOM_PKCS11_MODULE, KEYROOM_PKCS11_TOKEN and KEYROOM_PKCS11_PIN.');
}

/** Rehearses what custody does, on session objects: the token forgets them even if this process is killed. */
export async function checkToken(settings: Pick<Settings, 'pkcs11'>, options?: LoginOptions): Promise<TokenReport> {
  const pkcs11 = requireToken(settings);
  const token = new Token(pkcs11, options);
  try {
    const [listed] = (await token.use(({ connection: { module, slot } }) =>
      module.send([['C_GetMechanismList', slot]], pkcs11.timeout),
    )) as [number[]];
    const masterId = randomBytes(16);
    const backend = new Pkcs11Backend(token, masterId, true);
    const made: Buffer[] = [masterId];
    const results: (Rehearsal & { reason: string | null })[] = [];
    for (const rehearsal of rehearsals) results.push({ ...rehearsal, reason: await attempt(rehearsal, backend, made) });
    for (const reference of made) await backend.erase(reference);

    const types = new Set([...results.flatMap((result) => result.types), ...underMasterKey]);
    const keyTypes = [...types].map((type) => {
      const failed = results.find(({ types, reason }) => reason && (types.includes(type) || types.includes('master')));
      return { type, ok: !failed, reason: failed?.reason ?? null };
    });
    const ways = await token.use(({ connection }) => Promise.resolve([...connection.ways]));
    const { maker, model, serial } = token.identity;
    return {
      ok: keyTypes.every(({ ok }) => ok),
      usable: keyTypes.some(({ ok }) => ok),
      token: pkcs11.token,
      maker,
      model,
      serial,
      softHsm: isSoftHsm(token.identity),
      operations: results.map(({ operation, reason }) => ({ operation, ok: reason === null, reason })),
      keyTypes,
      ways: ways.map(([purpose, way]) => ({ purpose, way })),
      mechanisms: mechanismsOfInterest.map(([name, purpose]) => ({
        name,
        purpose,
        present: listed.includes(token.ck[name]),
      })),
    };
  } finally {
    await token.close();
  }
}

/** Why the operation failed, or null. */
async function attempt(rehearsal: Rehearsal, backend: Pkcs11Backend, made: Buffer[]): Promise<string | null> {
  const keep = (reference: Buffer) => {
    made.push(reference);
    return reference;
  };
  try {
    return (await rehearsal.run(backend, keep)) ? null : 'The token gave a wrong answer.';
  } catch (error) {
    if (error instanceof Unsupported || (error instanceof Problem && error.code === 'hsm_unavailable')) {
      return error.message;
    }
    throw error;
  }
}

/** A key room cannot do without these unless its operator says so. */
const essential = ['bdk-tdes', 'bdk-aes', 'host'];

/** Refuses a token that cannot hold a master key, or cannot serve an essential key type that is not in `without`. */
export function requireFit({ usable, keyTypes, token }: TokenReport, without: string[]): void {
  const lacking = keyTypes.filter(
    ({ type, ok }) => !ok && (!usable || (essential.includes(type) && !without.includes(type))),
  );
  if (lacking.length === 0) return;
  const reasons = `${[...new Set(lacking.map(({ reason }) => reason))].join(' ')} Nothing was changed.`;
  const names = lacking.map(({ type }) => type);
  throw conflict(
    'hsm_unsupported',
    usable
      ? `The token "${token}" cannot serve ${names.join(' or ')} keys. ${reasons} To do without them, add: --without ${names.join(' ')}`
      : reasons,
  );
}
