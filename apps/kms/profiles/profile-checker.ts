import { Injectable } from '@nestjs/common';
import { closest } from 'fastest-levenshtein';
import { LRUCache } from 'lru-cache';
import { In } from 'typeorm';
import type { KeyType } from '#api';
import type { CaKey } from '#card';
import { decodeText } from '#intake';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { CaKeySetRecord } from '../database/entities/ca-key-set.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import type { ProfileSpec } from '../database/entities/profile.entity.js';
import { requireAssigned } from '../keys/assignment.js';
import { requireCopied } from '../keys/host-key-copies.js';
import { findKey, keyWarnings, requireActive, requireKey } from '../keys/keys.js';
import { invalid, notFound, Problem } from '../problem.js';
import { caKeyWarnings, findCaKeySet, requireFitForProduction } from './ca-key-sets.js';
import { readYamlTreeAside } from './document/yaml-thread.js';
import { ProfileSchemas, type FieldPath, type KeyUse, type Mistake, type ProfileSchema } from './profile-schema.js';
import { findProfile } from './profiles.js';
import type { NamedVersion } from './versions.js';

/** One version of a profile, with the CA keys that it was applied with. */
export interface LoadedProfile<Spec extends ProfileSpec = ProfileSpec> {
  spec: Spec;
  caKeys: CaKey[];
}

export interface ProfileKey {
  /** Where the profile names it, such as `dukpt.slot1`. */
  use: string;
  name: string;
  type: KeyType;
  kcv: string;
}

function requireUsable(key: KeyRecord, { type, states }: KeyUse): void {
  if (states) requireKey(key, [type], states);
  else requireActive(key, type);
}

/** Checks profiles against the keys and CA key sets that this installation holds. */
@Injectable()
export class ProfileChecker {
  /** Versions never change. */
  private readonly cache = new LRUCache<string, LoadedProfile>({ max: 100 });

  constructor(
    private readonly custody: Custody,
    private readonly schemas: ProfileSchemas,
  ) {}

  async load(db: Reader, { name, version }: NamedVersion): Promise<LoadedProfile> {
    let profile = this.cache.get(`${name} ${version}`);
    if (!profile) {
      const { spec, caKeys: set } = await findProfile(db, name, version);
      profile = { spec, caKeys: set ? (await findCaKeySet(db, set.name, set.version)).keys : [] };
      this.cache.set(`${name} ${version}`, profile);
    }
    return profile;
  }

  schemaOf({ model }: ProfileSpec): ProfileSchema {
    return this.schemas.get(model);
  }

  bdkNames(spec: ProfileSpec): string[] {
    const uses = this.schemaOf(spec).keyUses(spec);
    return uses.filter(({ type }) => type === 'bdk-tdes' || type === 'bdk-aes').map(({ name }) => name);
  }

  /** Keys can be withdrawn, and CA keys expire, after a profile was approved. */
  async requireRunnable(db: Reader, profile: NamedVersion): Promise<void> {
    const { spec, caKeys } = await this.load(db, profile);
    const keys = await this.findKeys(db, spec);
    for (const [use, key] of keys) requireUsable(key, use);
    if (this.custody.production) requireFitForProduction(caKeys);
    for (const [{ needsBackup }, key] of keys) if (needsBackup) await requireCopied(db, this.custody, key);
  }

  /** Applies the control `bdk-assignment` to each of the profile's BDKs. */
  async requireAssignedTo(db: Reader, profile: NamedVersion, merchant: string): Promise<void> {
    const { spec } = await this.load(db, profile);
    for (const name of this.bdkNames(spec)) await requireAssigned(db, [await findKey(db, name)], merchant);
  }

  /** Every key that the profile names, with its check value. */
  async keysOf(db: Reader, profile: NamedVersion): Promise<ProfileKey[]> {
    const keys = await this.findKeys(db, (await this.load(db, profile)).spec);
    return keys.map(([{ path }, { name, type, kcv }]) => {
      const use = path.filter((part) => typeof part === 'string' && part !== 'key').join('.');
      return { use, name, type, kcv };
    });
  }

  /** Reads a profile's file, and reports every mistake in it at once, each with its line. */
  async review(db: Reader, file: Buffer) {
    const source = decodeText(file);
    const { spec, warnings, lineOf } = this.schemas.read(source, await readYamlTreeAside(source));
    const schema = this.schemaOf(spec);
    const mistakes: Mistake[] = [];
    const check = async <Result>(path: FieldPath, attempt: () => Result | Promise<Result>) => {
      try {
        return await attempt();
      } catch (error) {
        if (!(error instanceof Problem)) throw error;
        mistakes.push({ path, message: error.message });
        return undefined;
      }
    };

    const keys = await db.find(KeyRecord);
    for (const use of schema.keyUses(spec)) {
      await check(use.path, () => {
        const key = keys.find(({ name }) => name === use.name);
        const others = keys.filter(({ type }) => type === use.type).map(({ name }) => name);
        if (!key) throw missing(`${use.type} key`, use.name, others);
        requireUsable(key, use);
        warnings.push(...keyWarnings(key));
      });
    }
    mistakes.push(...schema.mistakes(spec, keys, this.custody.production));

    const named = schema.caKeySet(spec);
    const set = named && (await check(named.path, () => this.usableCaKeySet(db, named.name, schema.caKeyCapacity)));
    if (set) warnings.push(...caKeyWarnings(set.keys, schema.caKeyCapacity));

    const lines = mistakes.map(({ path, message }) => `Line ${lineOf(path) ?? 1}: ${message}`);
    if (lines.length > 0) throw invalid('profile_invalid', lines.join('\n'));
    return { source, spec, warnings, set };
  }

  private async usableCaKeySet(db: Reader, name: string, capacity: number): Promise<CaKeySetRecord> {
    const active = await db.find(CaKeySetRecord, { where: { state: 'active' }, select: { name: true } });
    const names = active.map((set) => set.name);
    if (!names.includes(name)) throw missing('CA key set', name, names);
    const set = await findCaKeySet(db, name);
    if (set.keys.length > capacity) {
      throw invalid('too_many', `${name} has ${set.keys.length} CA keys, and a reader holds ${capacity}.`);
    }
    if (this.custody.production) requireFitForProduction(set.keys);
    return set;
  }

  private async findKeys(db: Reader, spec: ProfileSpec): Promise<[KeyUse, KeyRecord][]> {
    const uses = this.schemaOf(spec).keyUses(spec);
    const keys = await db.findBy(KeyRecord, { name: In(uses.map(({ name }) => name)) });
    return uses.map((use) => {
      const key = keys.find(({ name }) => name === use.name);
      if (!key) throw notFound('key', use.name);
      return [use, key];
    });
  }
}

function missing(thing: string, name: string, others: string[]): Problem {
  // A key pasted where its name belongs must not be echoed.
  const shown = name.replace(/[0-9a-f]{16,}/gi, '...');
  const hint = others.length > 0 ? `Did you mean "${closest(name, others)}"?` : 'Import or generate it first.';
  return invalid('unknown_name', `There is no ${thing} "${shown}". ${hint}`);
}
