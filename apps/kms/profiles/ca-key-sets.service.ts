import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { examineCaKeys, type CaKey } from '#card';
import { decodeSheets } from '#intake';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import { Trail } from '../audit/trail.js';
import { canonical } from '../canonical-json.js';
import { Custody } from '../custody/custody.js';
import type { ReadRepository } from '../database/access.js';
import { CaKeySetRecord } from '../database/entities/ca-key-set.entity.js';
import { given, paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { caKeySetView, caKeyWarnings, requireFitForProduction } from './ca-key-sets.js';
import { ProfileSchemas } from './profile-schema.js';
import { defineActivation, nextVersion, type NamedVersion } from './versions.js';

type SetContent = NamedVersion & { keys: Omit<CaKey, 'modulus' | 'exponent'>[]; warnings: string[] };

@Injectable()
export class CaKeySetsService {
  private readonly askForSet: Ask<SetContent>;

  constructor(
    @InjectRepository(CaKeySetRecord) private readonly sets: ReadRepository<CaKeySetRecord>,
    private readonly custody: Custody,
    private readonly schemas: ProfileSchemas,
    private readonly trail: Trail,
    approvals: ApprovalsService,
  ) {
    this.askForSet = defineActivation(approvals, 'ca-keys.import', CaKeySetRecord, 'ca-keys.imported');
  }

  list({ name, ...paging }: In<'listCaKeySets'>): Out<'listCaKeySets'> {
    const query = this.sets.createQueryBuilder('s').where(given({ name }));
    return paginate(query, 'seq', paging, (set) => this.view(set));
  }

  async import(caller: Caller, { name, file, skipBad }: In<'importCaKeys'>): Out<'importCaKeys'> {
    const sheets = await decodeSheets(Buffer.from(file, 'base64'));
    const { keys, faults, warnings: fileWarnings } = examineCaKeys(sheets, { skipBad });
    if (this.custody.production) requireFitForProduction(keys);
    const warnings = [...fileWarnings, ...caKeyWarnings(keys, this.schemas.caKeyCapacity)];
    const inAnyOrder = (list: CaKey[]) => canonical(list.map(canonical).sort());

    return this.trail.change(caller, async (change) => {
      const { db } = change;
      const version = await nextVersion(db, CaKeySetRecord, name);
      const current = await db.findOne(CaKeySetRecord, {
        where: { name, state: 'active' },
        order: { version: 'DESC' },
      });
      if (current && inAnyOrder(current.keys) === inAnyOrder(keys)) {
        return { ...this.view(current), warnings, faults, approval: null };
      }

      await db.insert(CaKeySetRecord, { name, version, keys, state: 'pending', createdBy: caller.name });
      const listed = keys.map(({ rid, index, checksum, expiry }) => ({ rid, index, checksum, expiry }));
      const leftOut = faults.length > 0 ? `, leaving out ${faults.length}` : '';
      const summary = `Import ${keys.length} CA keys as version ${version} of ${name}${leftOut}`;
      const approval = await this.askForSet(change, name, summary, { name, version, keys: listed, warnings });
      return { ...this.view(await db.findOneByOrFail(CaKeySetRecord, { name, version })), warnings, faults, approval };
    });
  }

  private view(set: CaKeySetRecord) {
    return caKeySetView(set, this.schemas.caKeyCapacity);
  }
}
