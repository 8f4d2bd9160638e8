import { Injectable } from '@nestjs/common';
import { closest } from 'fastest-levenshtein';
import { LRUCache } from 'lru-cache';
import { In } from 'typeorm';
import type { KeyType, Profile } from '#api';
import type { CaKey } from '#card';
import { decodeText } from '#intake';
import { defaultDialect, emvLimits } from '#protocol';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { requireUnaltered } from '../database/authenticated-row.js';
import { CaKeySetRecord } from '../database/entities/ca-key-set.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { ProfileRecord } from '../database/entities/profile.entity.js';
import { given } from '../database/paging.js';
import { requireCopied } from '../keys/host-key-copies.js';
import { keyWarnings, requireActive, requireKey } from '../keys/keys.js';
import { invalid, notFound, Problem } from '../problem.js';
import type { Target } from '../runs/run-context.js';
import { caKeyWarnings, findCaKeySet, requireFitForProduction } from './ca-key-sets.js';
import { readProfile, type ProfileSpec } from './document/index.js';

export interface ProfileVersion {
  name: string;
  version: number;
}

export interface ProfileKey {
  /** Where the profile names it, such as `dukpt.slot1`. */
  use: string;
  name: string;
  type: KeyType;
  kcv: string;
}

interface KeyUse {
  path: (string | number)[];
  name: string;
  type: KeyType;
}

/** The newest active version, or a given one in any state. */
export async function findProfile(db: Reader, name: string, version?: number): Promise<ProfileRecord> {
  const where = { name, ...given({ version, state: version ? undefined : ('active' as const) }) };
  const profile = await db.findOne(ProfileRecord, { where, order: { version: 'DESC' } });
  if (!profile) throw notFound('profile', version ? `${name} version ${version}` : name);
  if (profile.spec.format > 1) throw invalid('newer_data', `${name} was stored by a newer release of Keyroom.`);
  return requireUnaltered(profile);
}

export function profileView({
  name,
  version,
  state,
  spec,
  source,
  caKeys,
  warnings,
  ...record
}: ProfileRecord): Profile {
  const made = { createdBy: record.createdBy, createdAt: record.createdAt.toISOString() };
  return { name, version, state, output: spec.output, source, caKeys, warnings, ...made };
}

/** The erase might lock a reader for good, so in production only a profile that asks for it gets it. */
export const targetOf = (spec: ProfileSpec, caKeys: CaKey[], production: boolean): Target => ({
  spec,
  caKeys,
  dialect: { ...defaultDialect, ...(production && { caKeyRemoval: 'overwrite' }), ...spec.dialect },
});

function keyUses({ hostKey, acceptHostKeys, dukpt, wallet }: ProfileSpec): KeyUse[] {
  const use = (type: KeyType, name: string | undefined, ...path: KeyUse['path']) =>
    name ? [{ path, name, type }] : [];
  return [
    ...use('host', hostKey, 'hostKey'),
    ...acceptHostKeys.flatMap((name, at) => use('host', name, 'acceptHostKeys', at)),
    ...use('bdk-tdes', dukpt?.slot1, 'dukpt', 'slot1'),
    ...use('bdk-tdes', dukpt?.slot2, 'dukpt', 'slot2'),
    ...use('wallet-symmetry', wallet?.symmetryKey, 'wallet', 'symmetryKey'),
    ...(wallet?.merchantKeys.flatMap(({ key }, at) =>
      use('wallet-merchant', key, 'wallet', 'merchantKeys', at, 'key'),
    ) ?? []),
  ];
}

async function findKeys(db: Reader, spec: ProfileSpec): Promise<[KeyUse, KeyRecord][]> {
  const uses = keyUses(spec);
  const keys = await db.findBy(KeyRecord, { name: In(uses.map(({ name }) => name)) });
  return uses.map((use) => {
    const key = keys.find(({ name }) => name === use.name);
    if (!key) throw notFound('key', use.name);
    return [use, key];
  });
}

/** A reader may arrive with a host key that is fit for nothing else. */
function requireUsable(key: KeyRecord, { path, type }: KeyUse): void {
  if (path[0] === 'acceptHostKeys') requireKey(key, [type], ['active', 'decrypt-only', 'compromised', 'destroyed']);
  else requireActive(key, type);
}

/** Checks profiles against what this installation holds. */
@Injectable()
export class ProfilesService {
  /** Versions never change. */
  private readonly targets = new LRUCache<string, Target>({ max: 100 });

  constructor(private readonly custody: Custody) {}

  async target(db: Reader, { name, version }: ProfileVersion): Promise<Target> {
    let target = this.targets.get(`${name} ${version}`);
    if (!target) {
      const { spec, caKeys: set } = await findProfile(db, name, version);
      target = targetOf(spec, set ? (await findCaKeySet(db, set.name, set.version)).keys : [], this.custody.production);
      this.targets.set(`${name} ${version}`, target);
    }
    return target;
  }

  /** Keys can be withdrawn, and CA keys expire, after a profile was approved. */
  async requireRunnable(db: Reader, profile: ProfileVersion): Promise<void> {
    const { spec, caKeys } = await this.target(db, profile);
    const keys = await findKeys(db, spec);
    for (const [use, key] of keys) requireUsable(key, use);
    if (this.custody.production) requireFitForProduction(caKeys);
    for (const [{ path }, key] of keys) if (path[0] === 'hostKey') await requireCopied(db, this.custody, key);
  }

  /** Every key that the profile names, with its check value. */
  async keysOf(db: Reader, profile: ProfileVersion): Promise<ProfileKey[]> {
    const keys = await findKeys(db, (await this.target(db, profile)).spec);
    return keys.map(([{ path }, { name, type, kcv }]) => {
      const use = path.filter((part) => typeof part === 'string' && part !== 'key').join('.');
      return { use, name, type, kcv };
    });
  }

  /** Reads a profile's file, and reports every mistake in it at once, each with its line. */
  async review(db: Reader, file: Buffer) {
    const source = decodeText(file);
    const { spec, warnings, lineOf } = readProfile(source);
    const mistakes: string[] = [];
    const at = async (path: KeyUse['path'], check: () => void | Promise<void>) => {
      try {
        await check();
      } catch (error) {
        if (!(error instanceof Problem)) throw error;
        mistakes.push(`Line ${lineOf(path) ?? 1}: ${error.message}`);
      }
    };

    const keys = await db.find(KeyRecord);
    const keyNamed = (name: string | undefined) => keys.find((key) => key.name === name);
    for (const use of keyUses(spec)) {
      await at(use.path, () => {
        const key = keyNamed(use.name);
        const others = keys.filter(({ type }) => type === use.type).map(({ name }) => name);
        if (!key) throw missing(`${use.type} key`, use.name, others);
        requireUsable(key, use);
        warnings.push(...keyWarnings(key));
      });
    }
    await at(['dukpt', 'slot2'], () => {
      const [first, second] = [keyNamed(spec.dukpt?.slot1), keyNamed(spec.dukpt?.slot2)];
      if (first && second?.fingerprint.equals(first.fingerprint)) {
        throw invalid(
          'same_key',
          `${first.name} and ${second.name} are one key, so both slots would hold the same key.`,
        );
      }
    });
    await at(['output'], () => {
      if (this.custody.production && spec.output === 'clear')
        throw invalid('test_only', 'Clear output is for tests only.');
    });

    let set: CaKeySetRecord | undefined;
    await at(['emv', 'capks'], async () => {
      const name = spec.emv?.capks;
      if (name === undefined) return;
      const names = (await db.find(CaKeySetRecord, { where: { state: 'active' }, select: { name: true } })).map(
        (s) => s.name,
      );
      if (!names.includes(name)) throw missing('CA key set', name, names);
      set = await findCaKeySet(db, name);
      if (set.keys.length > emvLimits.caKeys) {
        throw invalid('too_many', `${name} has ${set.keys.length} CA keys, and a reader holds ${emvLimits.caKeys}.`);
      }
      if (this.custody.production) requireFitForProduction(set.keys);
      warnings.push(...caKeyWarnings(set.keys));
    });

    if (mistakes.length > 0) throw invalid('profile_invalid', mistakes.join('\n'));
    return { source, spec, warnings, set };
  }
}

function missing(thing: string, name: string, others: string[]): Problem {
  // A key pasted where its name belongs must not be echoed.
  const shown = name.replace(/[0-9a-f]{16,}/gi, '...');
  const hint = others.length > 0 ? `Did you mean "${closest(name, others)}"?` : 'Import or generate it first.';
  return invalid('unknown_name', `There is no ${thing} "${shown}". ${hint}`);
}
