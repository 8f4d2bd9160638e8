import { Controller } from '@nestjs/common';
import { readCaKeys, type CaKey } from '#card';
import { decodeSheets } from '#intake';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { canonical } from '../canonical-json.js';
import { Custody } from '../custody/custody.js';
import type { Transaction } from '../database/access.js';
import { requireUnaltered } from '../database/authenticated-row.js';
import { Database } from '../database/database.js';
import { CaKeySetRecord } from '../database/entities/ca-key-set.entity.js';
import { ProfileRecord } from '../database/entities/profile.entity.js';
import { given, paginate } from '../database/paging.js';
import { saveRow } from '../database/rows.js';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { invalid } from '../problem.js';
import { rehearse } from '../runs/rehearsal.js';
import { caKeySetView, caKeyWarnings, requireFitForProduction } from './ca-key-sets.js';
import { findProfile, ProfilesService, profileView, targetOf, type ProfileVersion } from './profiles.service.js';

type Versioned = typeof ProfileRecord | typeof CaKeySetRecord;
type ProfileContent = Pick<ProfileRecord, 'name' | 'version' | 'source' | 'caKeys' | 'warnings'> & {
  previous?: string;
};
type SetContent = ProfileVersion & { keys: Omit<CaKey, 'modulus' | 'exponent'>[]; warnings: string[] };

/** Profiles and CA key sets: both are kept as numbered versions that never change. */
@Controller()
export class ProfilesController {
  private readonly askForProfile: Ask<ProfileContent>;
  private readonly askForSet: Ask<SetContent>;

  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly profiles: ProfilesService,
    private readonly trail: Trail,
    approvals: ApprovalsService,
  ) {
    const define = <Content extends ProfileVersion>(
      action: 'profile.apply' | 'ca-keys.import',
      table: Versioned,
      kind: string,
    ) =>
      approvals.define<Content>(
        action,
        'administrator',
        async (change, { name, version }) => {
          await setState(change.db, table, { name, version }, 'active');
          change.record({ kind, detail: { name, version } });
        },
        {
          discard: async ({ db }: Change, { name, version }) => {
            await setState(db, table, { name, version }, 'rejected');
          },
        },
      );
    this.askForProfile = define('profile.apply', ProfileRecord, 'profile.applied');
    this.askForSet = define('ca-keys.import', CaKeySetRecord, 'ca-keys.imported');
  }

  @Handles('listProfiles')
  list(@Input() { name, ...paging }: In<'listProfiles'>): Out<'listProfiles'> {
    const query = this.database.db.createQueryBuilder(ProfileRecord, 'profile').where(given({ name }));
    return paginate(query, 'seq', paging, profileView);
  }

  @Handles('getProfile')
  async get(@Input() { name, version }: In<'getProfile'>): Out<'getProfile'> {
    return profileView(await findProfile(this.database.db, name, version));
  }

  @Handles('applyProfile')
  apply(@Input() { file }: In<'applyProfile'>, @Who() caller: Caller): Out<'applyProfile'> {
    return this.trail.change(caller, async (change) => {
      const { db } = change;
      const { source, spec, warnings, set } = await this.profiles.review(db, Buffer.from(file, 'base64'));
      const { name } = spec;
      const caKeys = set ? { name: set.name, version: set.version } : null;
      const version = await nextVersion(db, ProfileRecord, name);
      const current = await db.findOne(ProfileRecord, { where: { name, state: 'active' }, order: { version: 'DESC' } });
      if (current && canonical([current.spec, current.caKeys]) === canonical([spec, caKeys])) {
        return { ...profileView(current), warnings, approval: null };
      }
      const content = { name, version, source, caKeys, warnings };
      await db.save(db.create(ProfileRecord, { ...content, spec, state: 'pending', createdBy: caller.name }));
      const summary = `Apply version ${version} of the profile ${name}`;
      const approval = await this.askForProfile(change, name, summary, { ...content, previous: current?.source });
      return { ...profileView(await findProfile(db, name, version)), approval };
    });
  }

  @Handles('planProfile')
  async plan(@Input() { name, version, file, baud }: In<'planProfile'>): Out<'planProfile'> {
    const { db } = this.database;
    if (file !== undefined && name === undefined) {
      const { spec, warnings, set } = await this.profiles.review(db, Buffer.from(file, 'base64'));
      return {
        name: spec.name,
        baud,
        warnings,
        ...(await rehearse(targetOf(spec, set?.keys ?? [], this.custody.production), baud)),
      };
    }
    if (name === undefined || file !== undefined)
      throw invalid('invalid_request', "Give a profile's name or its file.");
    const profile = await findProfile(db, name, version);
    return {
      name,
      baud,
      warnings: profile.warnings,
      ...(await rehearse(await this.profiles.target(db, profile), baud)),
    };
  }

  @Handles('listCaKeySets')
  listSets(@Input() { name, ...paging }: In<'listCaKeySets'>): Out<'listCaKeySets'> {
    const query = this.database.db.createQueryBuilder(CaKeySetRecord, 's').where(given({ name }));
    return paginate(query, 'seq', paging, caKeySetView);
  }

  @Handles('importCaKeys')
  async importSet(@Input() { name, file }: In<'importCaKeys'>, @Who() caller: Caller): Out<'importCaKeys'> {
    const keys = readCaKeys(await decodeSheets(Buffer.from(file, 'base64')));
    if (this.custody.production) requireFitForProduction(keys);
    const inAnyOrder = (list: CaKey[]) => canonical(list.map(canonical).sort());

    return this.trail.change(caller, async (change) => {
      const { db } = change;
      const version = await nextVersion(db, CaKeySetRecord, name);
      const current = await db.findOne(CaKeySetRecord, {
        where: { name, state: 'active' },
        order: { version: 'DESC' },
      });
      if (current && inAnyOrder(current.keys) === inAnyOrder(keys)) return { ...caKeySetView(current), approval: null };

      await db.insert(CaKeySetRecord, { name, version, keys, state: 'pending', createdBy: caller.name });
      const listed = keys.map(({ rid, index, checksum, expiry }) => ({ rid, index, checksum, expiry }));
      const summary = `Import ${keys.length} CA keys as version ${version} of ${name}`;
      const approval = await this.askForSet(change, name, summary, {
        name,
        version,
        keys: listed,
        warnings: caKeyWarnings(keys),
      });
      return { ...caKeySetView(await db.findOneByOrFail(CaKeySetRecord, { name, version })), approval };
    });
  }
}

/** Holds the name until the commit, so that two people applying at once get different numbers. */
async function nextVersion(db: Transaction, table: Versioned, name: string): Promise<number> {
  await db.query('SELECT pg_advisory_xact_lock(hashtextextended($1, 0))', [`${table.name} ${name}`]);
  return ((await db.maximum<ProfileVersion>(table, 'version', { name })) ?? 0) + 1;
}

async function setState(db: Transaction, table: Versioned, where: ProfileVersion, state: 'active' | 'rejected') {
  const record = await db.findOneByOrFail<ProfileRecord | CaKeySetRecord>(table, where);
  await saveRow(db, state === 'active' ? requireUnaltered(record) : record, { state });
}
