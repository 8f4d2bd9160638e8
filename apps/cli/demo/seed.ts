import { createPublicKey, type KeyObject } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { z } from 'zod';
import { ApiError, KeyroomClient, roles, type KeyType, type Role } from '#api';
import { newKeyPair } from '../connection/key-pair.js';
import { SavedFile } from '../connection/saved.js';
import { writeOutput } from '../io/files.js';
import { factoryKeyFile } from './folder.js';
import { revokeLocalToken, type Service } from './installation.js';

export const merchant = 'demo';
export const profile = 'vending-example';
/** The test key of ANSI X9.24-1, annex A.4. */
export const testBdk = '0123456789ABCDEFFEDCBA9876543210';

const generatedKeys: Record<string, KeyType> = {
  'test-bdk-2': 'bdk-tdes',
  'test-host': 'host',
  'test-wallet': 'wallet-symmetry',
  'test-wallet-merchant': 'wallet-merchant',
};

const tokensSchema = z.object({ admin: z.string(), station: z.string(), merchant: z.string(), auditor: z.string() });
export type Tokens = z.output<typeof tokensSchema>;

export const base64 = (text: string) => Buffer.from(text).toString('base64');
export const example = (name: string) => readFile(new URL(`../../../../examples/${name}`, import.meta.url), 'base64');

/** For a look-up that may find nothing, or a token that may no longer be valid. */
export async function succeeds(request: Promise<unknown>): Promise<boolean> {
  try {
    await request;
    return true;
  } catch (error) {
    if (error instanceof ApiError && [401, 404].includes(error.status)) return false;
    throw error;
  }
}

export async function factoryKey(folder: string): Promise<string> {
  const path = join(folder, factoryKeyFile);
  if (!existsSync(path)) await writeOutput(path, (await newKeyPair()).privateKey, { secret: true });
  return readFile(path, 'utf8');
}

/** Creates only what is missing, so that the next start completes one that was interrupted. */
async function createMissing(staff: KeyroomClient, factoryPem: string): Promise<void> {
  const { items: merchants } = await staff.call('listMerchants', { limit: 500 });
  if (!merchants.some(({ name }) => name === merchant)) await staff.call('createMerchant', { name: merchant });

  const isMissing = async (name: string) => !(await succeeds(staff.call('getKey', { name })));
  if (await isMissing('test-bdk'))
    await staff.call('importKey', { name: 'test-bdk', type: 'bdk-tdes', file: base64(testBdk) });
  if (await isMissing('test-factory')) {
    await staff.call('importKey', { name: 'test-factory', type: 'host', file: base64(factoryPem) });
  }
  for (const [name, type] of Object.entries(generatedKeys)) {
    if (await isMissing(name)) await staff.call('generateKey', { name, type });
  }
  await staff.call('setKeyGrants', {
    name: 'test-bdk',
    grants: [{ merchant, variants: ['pin', 'data'], macs: ['verify', 'generate'] }],
  });
  await staff.call('importCaKeys', { name: 'test-ca-keys', file: await example('ca-keys.csv') });
  await staff.call('applyProfile', { file: await example('profile.yaml') });
}

/**
 * Gives a new installation its merchant, keys and profile, and keeps any changes that were made to an existing
 * one. Tokens are reused from one start to the next, unless they were revoked.
 */
export async function seedDemo(service: Service, folder: string): Promise<{ tokens: Tokens; factoryKey: KeyObject }> {
  const clientWith = (token: string) => new KeyroomClient({ url: service.url, token });
  let local: KeyroomClient | undefined;
  const staff = async () => (local ??= clientWith(await service.localToken()));
  const file = new SavedFile(folder, 'tokens.json', tokensSchema);
  const [saved, factoryPem] = await Promise.all([file.read(), factoryKey(folder)]);

  const isValid = async (token: string | undefined) =>
    token !== undefined && succeeds(clientWith(token).call('whoAmI', {}));
  // The profile is made last, so it shows that all the rest is there.
  const reader = saved && (await isValid(saved.admin)) ? clientWith(saved.admin) : await staff();
  if (!(await succeeds(reader.call('getProfile', { name: profile })))) await createMissing(await staff(), factoryPem);

  const token = async (name: keyof Tokens, tokenRoles: Role[]) => {
    if (saved && (await isValid(saved[name]))) return saved[name];
    const cards = tokenRoles.includes('merchant') ? { merchant, reveal: true } : {};
    const terms = { name: `demo-${name}`, roles: tokenRoles, rateLimit: null, ...cards };
    return (await (await staff()).call('createToken', terms)).token;
  };
  const tokens = {
    admin: await token('admin', [...roles]),
    station: await token('station', ['station']),
    merchant: await token('merchant', ['merchant']),
    auditor: await token('auditor', ['auditor']),
  };
  await file.write(() => tokens);
  if (local) await revokeLocalToken(local);
  return { tokens, factoryKey: createPublicKey(factoryPem) };
}
