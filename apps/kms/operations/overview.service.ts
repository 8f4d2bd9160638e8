import { Injectable, type OnModuleInit } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import { LessThan, MoreThan } from 'typeorm';
import type { Attention, Overview } from '#api';
import { describeCertificate } from '../access/certificates.js';
import { openAlerts } from '../alerts/alerts.js';
import { AuditService } from '../audit/audit.service.js';
import { system, Trail } from '../audit/trail.js';
import { countDecryptions } from '../audit/usage.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { BatchRecord } from '../database/entities/batch.entity.js';
import { CaKeySetRecord } from '../database/entities/ca-key-set.entity.js';
import { CeremonyRecord } from '../database/entities/ceremony.entity.js';
import { StationRecord } from '../database/entities/station.entity.js';
import { select } from '../database/select.js';
import { rangesNeedingAttention } from '../devices/ksn-allocation.js';
import { ksnOverlaps } from '../devices/ksn-registry.js';
import { JobsService } from '../jobs/jobs.service.js';
import { ceremonyView } from '../keys/ceremonies.js';
import { keysNeedingAttention } from '../keys/key-attention.js';
import { expiringKeys, keyWarnings } from '../keys/keys.js';
import { controlsOff } from '../policy/attention.js';
import { expiryWarnings } from '../profiles/ca-key-sets.js';
import { serverCertificate } from '../settings/data-folder.js';
import { Settings } from '../settings/settings.js';
import { day, fromNow, minute } from '../time.js';
import { alteredRows } from './altered-rows.js';

const lastDay = `date_trunc('hour', now(), 'UTC') - interval '23 hours'`;

const hourly = `
  SELECT hour, coalesce(provisioned, 0)::float8 AS provisioned, coalesce(failed, 0)::float8 AS "runsFailed",
         coalesce(decrypted, 0)::float8 AS decrypted, coalesce(refused, 0)::float8 AS "decryptionsRefused"
  FROM generate_series(${lastDay}, now(), interval '1 hour') hour
  LEFT JOIN (
    SELECT date_trunc('hour', updated_at, 'UTC') AS hour,
           count(*) FILTER (WHERE result->>'outcome' = 'provisioned'
                              AND result->>'alreadyDone' IS DISTINCT FROM 'true') AS provisioned,
           count(*) FILTER (WHERE result->>'code' <> 'ok') AS failed
    FROM runs WHERE updated_at >= ${lastDay} GROUP BY 1) r USING (hour)
  LEFT JOIN (
    SELECT hour, sum(decrypted) AS decrypted, sum(refused) AS refused
    FROM decryption_counts WHERE hour >= ${lastDay} GROUP BY 1) d USING (hour)
  ORDER BY hour`;

const failures = `
  SELECT result->>'code' AS code, count(*)::integer, (array_agg(result->>'message' ORDER BY updated_at DESC))[1] AS message
  FROM runs WHERE updated_at >= ${lastDay} AND result->>'code' <> 'ok' GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10`;

/** A backup does not hold the event of its own completion, so a restored one is known by the restore's event. */
const lastBackup = `
  SELECT greatest(
    (SELECT time FROM audit_events WHERE kind = 'backup.made' AND outcome = 'ok' ORDER BY seq DESC LIMIT 1),
    (SELECT (detail::json->>'backupTime')::timestamptz FROM audit_events WHERE kind = 'backup.restored'
     ORDER BY seq DESC LIMIT 1)) AS at`;

const runningLow = `
  SELECT device, slot FROM injections i JOIN devices d ON d.serial = i.device
  WHERE running_low AND i.state IN ('proven', 'exported') AND d.state <> 'retired' ORDER BY i.id LIMIT 50`;

/** The state of the whole installation at a glance, and the daily warnings that go with it. */
@Injectable()
export class OverviewService implements OnModuleInit {
  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly audit: AuditService,
    private readonly trail: Trail,
    private readonly jobs: JobsService,
    private readonly settings: Settings,
    private readonly custody: Custody,
  ) {}

  onModuleInit(): void {
    this.jobs.every('decryptions.count', minute, () => this.countDecryptions());
    this.jobs.every('expiry.warn', day, () => this.warnOfExpiry());
  }

  async overview(): Promise<Overview> {
    const { db } = this;
    await this.countDecryptions();
    const states = await select<{ state: string; n: number }>(
      db,
      'SELECT state, count(*)::integer n FROM devices GROUP BY 1',
    );
    const hours = await select<Omit<Overview['hours'][number], 'hour'> & { hour: Date }>(db, hourly);
    const batches = await db.find(BatchRecord, { where: { state: 'open' }, order: { seq: 'DESC' }, take: 10 });
    const [backup] = await select<{ at: Date | null }>(db, lastBackup);
    return {
      devices: Object.fromEntries(states.map(({ state, n }) => [state, n])),
      hours: hours.map((row) => ({ ...row, hour: row.hour.toISOString() })),
      failures: await select<Overview['failures'][number]>(db, failures),
      openBatches: batches.map(({ name, merchant, listed, provisioned }) => ({ name, merchant, listed, provisioned })),
      lastBackupAt: backup?.at?.toISOString() ?? null,
      attention: [
        ...(await this.brokenTrail()),
        ...(await alteredRows(db)),
        ...(await openAlerts(db)),
        ...(await waiting(db)),
        ...(await expiring(db)),
        ...(await endingCertificate(this.settings)),
        ...(await keysNeedingAttention(db)),
        ...(await ksnOverlaps(db, this.custody.production)),
        ...(await rangesNeedingAttention(db)),
        ...(await devicesRunningLow(db)),
        ...(await controlsOff(db, this.custody.production)),
      ],
    };
  }

  async warnOfExpiry(): Promise<void> {
    const warnings = [...(await expiring(this.db)), ...(await endingCertificate(this.settings))];
    await this.trail.change(system, (change) => {
      for (const { kind, subject, message } of warnings)
        change.record({ kind: `${kind}.expiring`, detail: { subject, message } });
    });
  }

  private countDecryptions(): Promise<void> {
    return this.trail.change(system, ({ db }) => countDecryptions(db));
  }

  private async brokenTrail(): Promise<Attention[]> {
    const fault = (await this.audit.lastVerification())?.firstBad;
    if (!fault) return [];
    return [
      { kind: 'audit', subject: String(fault.seq), message: `The trail fails at event ${fault.seq}: ${fault.reason}.` },
    ];
  }
}

async function waiting(db: Reader): Promise<Attention[]> {
  const current = { expiresAt: MoreThan(new Date()) };
  const approvals = await db.find(ApprovalRecord, {
    where: { state: 'pending', ...current },
    order: { seq: 'ASC' },
    take: 50,
  });
  const ceremonies = await db.find(CeremonyRecord, {
    where: { state: 'open', ...current },
    order: { seq: 'ASC' },
    take: 50,
  });
  return [
    ...approvals.map(({ id, summary }): Attention => ({ kind: 'approval', subject: id, message: `${summary}.` })),
    ...ceremonies.map(ceremonyView).map(({ id, keyName, custodians, currentShares }): Attention => {
      const names = custodians.filter(({ enteredAt }) => !enteredAt).map(({ name }) => name);
      if (currentShares && currentShares.given.length < currentShares.needed) names.push('current shares');
      const message = `The ceremony for ${keyName ?? 'a new master key'} waits for ${names.join(' and ')}.`;
      return { kind: 'ceremony', subject: id, message };
    }),
  ];
}

async function expiring(db: Reader): Promise<Attention[]> {
  const about = (kind: Attention['kind'], subject: string) => (message: string) => ({ kind, subject, message });
  const sets = await db
    .createQueryBuilder(CaKeySetRecord, 's')
    .where({ state: 'active' })
    .distinctOn(['s.name'])
    .orderBy({ 's.name': 'ASC', 's.version': 'DESC' })
    .getMany();
  const stations = await db.findBy(StationRecord, { state: 'enrolled', expiresAt: LessThan(fromNow(30 * day)) });
  return [
    ...(await expiringKeys(db)).flatMap((key) => keyWarnings(key).map(about('key', key.name))),
    ...sets.flatMap(({ name, keys }) => expiryWarnings(keys).map(about('ca-key-set', name))),
    ...stations.map(({ name }) =>
      about('station', name)(`The certificate of ${name} ends within 30 days. Enrol it again.`),
    ),
  ];
}

/** The certificate that this replica would start with. */
async function endingCertificate(settings: Settings): Promise<Attention[]> {
  const certificate = await serverCertificate(settings);
  const ends = certificate === undefined ? undefined : describeCertificate(certificate).expiresAt;
  if (!ends || ends > fromNow(30 * day)) return [];
  const message = `The service's TLS certificate ends on ${ends.toISOString().slice(0, 10)}. Renew it, and restart.`;
  return [{ kind: 'certificate', subject: 'service', message }];
}

async function devicesRunningLow(db: Reader): Promise<Attention[]> {
  return (await select<{ device: string; slot: number }>(db, runningLow)).map(({ device, slot }) => ({
    kind: 'device',
    subject: device,
    message: `Slot ${slot} of ${device} is near the end of its counter.`,
  }));
}
