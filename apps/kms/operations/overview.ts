import { Injectable, type OnModuleInit } from '@nestjs/common';
import { LessThan, MoreThan, type EntityManager } from 'typeorm';
import type { Attention, Overview } from '#api';
import { describeCertificate } from '../access/certificates.js';
import { StationRecord } from '../access/records.js';
import { ApprovalRecord } from '../approvals/records.js';
import { Evidence } from '../audit/evidence.js';
import { system, Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { serverCertificate } from '../data-folder.js';
import { Database } from '../database/database.js';
import { countDecryptions } from '../decryption/usage.js';
import { Jobs } from '../jobs/jobs.js';
import { ceremonyView } from '../keys/ceremonies.rows.js';
import { keysNeedingAttention } from '../keys/key-attention.js';
import { ksnOverlaps } from '../keys/ksn-registry.js';
import { expiringKeys, keyWarnings } from '../keys/keys.js';
import { CeremonyRecord } from '../keys/records.js';
import { controlsOff } from '../policy/attention.js';
import { expiryWarnings } from '../profiles/ca-key-sets.js';
import { CaKeySetRecord } from '../profiles/records.js';
import { Settings } from '../settings.js';
import { day, fromNow, minute } from '../time.js';
import { alteredRows } from './altered-rows.js';

const lastDay = `date_trunc('hour', now(), 'UTC') - interval '23 hours'`;

const hourly = `
  SELECT hour, coalesce(provisioned, 0)::float8 AS provisioned, coalesce(failed, 0)::float8 AS "runsFailed",
         coalesce(decrypted, 0)::float8 AS decrypted, coalesce(refused, 0)::float8 AS "decryptionsRefused"
  FROM generate_series(${lastDay}, now(), interval '1 hour') hour
  LEFT JOIN (
    SELECT date_trunc('hour', updated_at, 'UTC') AS hour, count(*) FILTER (WHERE result->>'outcome' = 'provisioned') AS provisioned,
           count(*) FILTER (WHERE result->>'code' <> 'ok') AS failed
    FROM runs WHERE updated_at >= ${lastDay} GROUP BY 1) r USING (hour)
  LEFT JOIN (
    SELECT hour, sum(decrypted) AS decrypted, sum(refused) AS refused
    FROM decryption_counts WHERE hour >= ${lastDay} GROUP BY 1) d USING (hour)
  ORDER BY hour`;

const failures = `
  SELECT result->>'code' AS code, count(*)::integer FROM runs
  WHERE updated_at >= ${lastDay} AND result->>'code' <> 'ok' GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10`;

const runningLow = `
  SELECT device, slot FROM injections i JOIN devices d ON d.serial = i.device
  WHERE running_low AND i.state IN ('proven', 'exported') AND d.state <> 'retired' ORDER BY i.id LIMIT 50`;

/** The state of the whole installation at a glance, and the daily warnings that go with it. */
@Injectable()
export class Overviews implements OnModuleInit {
  constructor(
    private readonly database: Database,
    private readonly evidence: Evidence,
    private readonly trail: Trail,
    private readonly jobs: Jobs,
    private readonly settings: Settings,
    private readonly custody: Custody,
  ) {}

  onModuleInit(): void {
    this.jobs.every('decryptions.count', minute, () => countDecryptions(this.database.db));
    this.jobs.every('expiry.warn', day, () => this.warnOfExpiry());
  }

  async overview(): Promise<Overview> {
    const { db } = this.database;
    await countDecryptions(db);
    const states = await db.query<{ state: string; n: number }[]>(
      'SELECT state, count(*)::integer n FROM devices GROUP BY 1',
    );
    const hours = await db.query<(Omit<Overview['hours'][number], 'hour'> & { hour: Date })[]>(hourly);
    return {
      devices: Object.fromEntries(states.map(({ state, n }) => [state, n])),
      hours: hours.map((row) => ({ ...row, hour: row.hour.toISOString() })),
      failures: await db.query<Overview['failures']>(failures),
      attention: [
        ...(await this.brokenTrail()),
        ...(await alteredRows(db)),
        ...(await waiting(db)),
        ...(await expiring(db)),
        ...(await endingCertificate(this.settings)),
        ...(await keysNeedingAttention(db)),
        ...(await ksnOverlaps(db, this.custody.production)),
        ...(await wearing(db)),
        ...(await controlsOff(db, this.custody.production)),
      ],
    };
  }

  async warnOfExpiry(): Promise<void> {
    const warnings = [...(await expiring(this.database.db)), ...(await endingCertificate(this.settings))];
    await this.trail.change(system, (change) => {
      for (const { kind, subject, message } of warnings)
        change.record({ kind: `${kind}.expiring`, detail: { subject, message } });
    });
  }

  private async brokenTrail(): Promise<Attention[]> {
    const fault = (await this.evidence.lastVerification())?.firstBad;
    if (!fault) return [];
    return [
      { kind: 'audit', subject: String(fault.seq), message: `The trail fails at event ${fault.seq}: ${fault.reason}.` },
    ];
  }
}

async function waiting(db: EntityManager): Promise<Attention[]> {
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

async function expiring(db: EntityManager): Promise<Attention[]> {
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

async function wearing(db: EntityManager): Promise<Attention[]> {
  return (await db.query<{ device: string; slot: number }[]>(runningLow)).map(({ device, slot }) => ({
    kind: 'device',
    subject: device,
    message: `Slot ${slot} of ${device} is near the end of its counter.`,
  }));
}
