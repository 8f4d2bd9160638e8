import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import type { Briefing } from '#api';
import { requireOpenBatch } from '../batches/lines.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { BatchLineRecord } from '../database/entities/batch-line.entity.js';
import { BatchRecord } from '../database/entities/batch.entity.js';
import { findRow } from '../database/rows.js';
import { requireLogin, type Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { findMerchant } from '../merchants/merchants.js';
import { forbidden, invalid, notFound } from '../problem.js';
import { ProfileChecker } from '../profiles/profile-checker.js';
import { findProfile } from '../profiles/profiles.js';
import { Provisioners } from './provisioner.js';
import { RunsService, type Opening } from './runs.service.js';

type WorkRequest = Pick<In<'openRun'>, 'batch' | 'profile' | 'merchant'>;
type Work = Omit<NonNullable<Briefing['work']>, 'keys'>;

/** Checks what a station asks for, and passes it to the run engine. */
@Injectable()
export class StationRequestsService {
  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
    private readonly profiles: ProfileChecker,
    private readonly provisioners: Provisioners,
    private readonly runs: RunsService,
  ) {}

  async open(caller: Caller, input: In<'openRun'>): Out<'openRun'> {
    this.requireAttended(caller);
    const work = await this.runnableWork(input);
    const { batch, profile, merchant } = work;
    const scanned = await this.scannedSerial(work, input.scanned);
    const request = { purpose: 'provision', profile, merchant, maxFrameBytes: input.maxFrameBytes, scanned } as const;
    return this.runs.open(caller, { ...opening(input, caller), batch, request });
  }

  async runnableWork(input: WorkRequest): Promise<Work> {
    const work = await this.findWork(input);
    await this.profiles.requireRunnable(this.db, work.profile);
    return work;
  }

  /** A station must know which protocol to speak before it looks for a reader. */
  async model({ batch: name, profile }: In<'getRunModel'>): Out<'getRunModel'> {
    if ((name === undefined) === (profile === undefined))
      throw invalid('invalid_request', 'Give a batch or a profile.');
    const batch = name === undefined ? undefined : await this.db.findOneBy(BatchRecord, { name });
    if (batch === null) throw notFound('batch', name ?? '');
    const { spec } = await findProfile(this.db, batch?.profileName ?? profile ?? '', batch?.profileVersion);
    return { model: this.provisioners.nameOf(this.provisioners.get(spec.model)) };
  }

  async qualify(caller: Caller, input: In<'openQualification'>): Out<'openQualification'> {
    if (this.custody.production) throw forbidden('test_only', 'Qualify readers with a test installation.');
    const { hostKey, replaceHostKeyWith, eraseCaKeys } = input;
    const request = { purpose: 'qualify', hostKey, replaceHostKeyWith, eraseCaKeys } as const;
    await this.provisioners.forQualification().qualification.check(this.db, request);
    return this.runs.open(caller, { ...opening(input, caller), batch: null, request });
  }

  async advance(caller: Caller, { id, step, replies }: In<'advanceRun'>): Out<'advanceRun'> {
    this.requireAttended(caller);
    return this.runs.advance(caller, id, step, replies);
  }

  async abort(caller: Caller, { id, code }: In<'abortRun'>): Out<'abortRun'> {
    this.requireAttended(caller);
    return this.runs.abort(caller, id, code);
  }

  /** Checked at every exchange, so that revoking a station or a login stops a run at once. */
  requireAttended(caller: Caller): void {
    if (!this.custody.production) return;
    if (caller.station === null) {
      throw forbidden('station_required', 'A run needs an enrolled station. Run `keyroom station enrol` on this one.');
    }
    requireLogin(caller, 'A run');
  }

  /** A keyboard wedge can type anything, even a card's track, so only a serial of the batch is kept. */
  private async scannedSerial({ batch, scan }: Work, scanned: string | undefined): Promise<string | null | undefined> {
    if (scanned === undefined) {
      if (scan === null) return undefined;
      const advice = 'Run the station in a terminal, and scan the barcode when it asks.';
      throw invalid('scan_required', `The batch ${batch} needs each reader's serial to be scanned. ${advice}`);
    }
    if (batch === null) throw invalid('invalid_request', 'A scanned serial goes with a batch.');
    return (await findRow(this.db, BatchLineRecord, { batch, serial: scanned }))?.serial ?? null;
  }

  private async findWork({ batch: name, profile, merchant }: WorkRequest): Promise<Work> {
    const { db } = this;
    if (name !== undefined && profile === undefined && merchant === undefined) {
      const batch = await requireOpenBatch(db, name);
      const { profileName, profileVersion: version, scan } = batch;
      return { batch: name, profile: { name: profileName, version }, merchant: batch.merchant, scan };
    }
    if (name !== undefined || profile === undefined || merchant === undefined) {
      throw invalid('invalid_request', 'Give either a batch, or a profile and a merchant.');
    }
    if (this.custody.production)
      throw forbidden('batch_required', 'In production every run belongs to an approved batch.');
    await findMerchant(db, merchant);
    const { version, spec } = await findProfile(db, profile);
    const columns = this.profiles.schemaOf(spec).columns(spec);
    if (columns.length > 0) {
      throw invalid('batch_required', `${profile} takes ${columns.join(', ')} from a manifest, so it needs a batch.`);
    }
    return { batch: null, profile: { name: profile, version }, merchant, scan: null };
  }
}

export const stationName = ({ station }: { station?: string }, caller: Caller) =>
  caller.station ?? station ?? caller.name;

function opening(input: In<'openRun'>, caller: Caller): Pick<Opening, 'id' | 'port' | 'station'> {
  return { id: input.id, port: input.port, station: stationName(input, caller) };
}
