import { Controller } from '@nestjs/common';
import { requireOpenBatch } from '../batches/lines.js';
import { Custody } from '../custody/custody.js';
import { Database } from '../database/database.js';
import { RunRecord } from '../database/entities/run.entity.js';
import { given, paginate } from '../database/paging.js';
import { requireLogin, type Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { requireCopied } from '../keys/host-key-copies.js';
import { findKey, requireActive } from '../keys/keys.js';
import { findMerchant } from '../merchants/merchants.js';
import { forbidden, invalid } from '../problem.js';
import { templateVariables } from '../profiles/document/index.js';
import { findProfile, ProfilesService } from '../profiles/profiles.service.js';
import { RunsService, type Opening } from './runs.service.js';
import { runView } from './wire.js';

@Controller()
export class RunsController {
  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly profiles: ProfilesService,
    private readonly runs: RunsService,
  ) {}

  @Handles('openRun')
  async open(@Input() input: In<'openRun'>, @Who() caller: Caller): Out<'openRun'> {
    this.requireAttended(caller);
    const { profile, merchant } = await this.work(input);
    await this.profiles.requireRunnable(this.database.db, profile);
    const request = { purpose: 'provision', profile, merchant } as const;
    return this.runs.open(caller, { ...opening(input, caller), batch: input.batch ?? null, request });
  }

  @Handles('openQualification')
  async qualify(@Input() input: In<'openQualification'>, @Who() caller: Caller): Out<'openQualification'> {
    if (this.custody.production) throw forbidden('test_only', 'Qualify readers with a test installation.');
    const { hostKey, replaceHostKeyWith, eraseCaKeys } = input;
    const { db } = this.database;
    for (const name of [hostKey, replaceHostKeyWith ?? hostKey]) {
      const key = requireActive(await findKey(db, name), 'host');
      if (name === replaceHostKeyWith) await requireCopied(db, this.custody, key);
    }
    const request = { purpose: 'qualify', hostKey, replaceHostKeyWith, eraseCaKeys } as const;
    return this.runs.open(caller, { ...opening(input, caller), batch: null, request });
  }

  @Handles('advanceRun')
  advance(@Input() { id, step, replies }: In<'advanceRun'>, @Who() caller: Caller): Out<'advanceRun'> {
    this.requireAttended(caller);
    return this.runs.advance(caller, id, step, replies);
  }

  @Handles('abortRun')
  abort(@Input() { id, code }: In<'abortRun'>, @Who() caller: Caller): Out<'abortRun'> {
    this.requireAttended(caller);
    return this.runs.abort(caller, id, code);
  }

  @Handles('listRuns')
  list(@Input() { batch, ...paging }: In<'listRuns'>): Out<'listRuns'> {
    return paginate(
      this.database.db.createQueryBuilder(RunRecord, 'run').where(given({ batch })),
      'seq',
      paging,
      runView,
    );
  }

  /** Checked at every step, so that revoking a station or a login stops a run at once. */
  private requireAttended(caller: Caller): void {
    if (!this.custody.production) return;
    if (caller.station === null) {
      throw forbidden('station_required', 'A run needs an enrolled station. Run `keyroom station enrol` on this one.');
    }
    requireLogin(caller, 'A run');
  }

  private async work({ batch: name, profile, merchant }: In<'openRun'>) {
    const { db } = this.database;
    if (name !== undefined && profile === undefined && merchant === undefined) {
      const batch = await requireOpenBatch(db, name);
      return { profile: { name: batch.profileName, version: batch.profileVersion }, merchant: batch.merchant };
    }
    if (name !== undefined || profile === undefined || merchant === undefined) {
      throw invalid('invalid_request', 'Give either a batch, or a profile and a merchant.');
    }
    if (this.custody.production)
      throw forbidden('batch_required', 'In production every run belongs to an approved batch.');
    await findMerchant(db, merchant);
    const { version, spec } = await findProfile(db, profile);
    const columns = templateVariables(spec);
    if (columns.length > 0) {
      throw invalid('batch_required', `${profile} takes ${columns.join(', ')} from a manifest, so it needs a batch.`);
    }
    return { profile: { name: profile, version }, merchant };
  }
}

function opening({ id, port, station }: In<'openRun'>, caller: Caller): Pick<Opening, 'id' | 'port' | 'station'> {
  return { id, port, station: caller.station ?? station ?? caller.name };
}
