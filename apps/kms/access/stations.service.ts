import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import type { Station } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import { Trail } from '../audit/trail.js';
import type { ReadRepository } from '../database/access.js';
import { StationRecord } from '../database/entities/station.entity.js';
import { paginate } from '../database/paging.js';
import { replaceRow } from '../database/replace-row.js';
import { saveRow } from '../database/rows.js';
import type { Actor, Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { notFound, Problem } from '../problem.js';
import { day, fromNow, iso, isPast } from '../time.js';
import { checkedPublicKey, describeCertificate, issueStationCertificate } from './certificates.js';
import { CertificatesService } from './certificates.service.js';
import { digestOf, newSecret } from './secrets.js';

function stationView({ name, state, fingerprint, createdAt, expiresAt }: StationRecord): Station {
  return { name, state, fingerprint, createdAt: createdAt.toISOString(), expiresAt: iso(expiresAt) };
}

/** Stations, which enrol with a one-time code and then identify themselves by a certificate. */
@Injectable()
export class StationsService {
  private readonly askForStation: Ask<{ name: string; replacesCertificate: string | null; codeDigest: string }>;

  constructor(
    @InjectRepository(StationRecord) private readonly stations: ReadRepository<StationRecord>,
    private readonly certificates: CertificatesService,
    private readonly trail: Trail,
    private readonly approvals: ApprovalsService,
  ) {
    this.askForStation = approvals.define(
      'station.create',
      'administrator',
      async (change, { name, codeDigest }, { requestedBy }) => {
        const invitation = {
          state: 'invited' as const,
          codeDigest,
          fingerprint: null,
          invitedBy: requestedBy,
          expiresAt: fromNow(day),
        };
        await replaceRow(change.db, StationRecord, { name, ...invitation });
        change.record({ kind: 'station.invited', detail: { station: name } });
      },
    );
  }

  list(paging: In<'listStations'>): Out<'listStations'> {
    return paginate(this.stations.createQueryBuilder('station'), 'name', paging, stationView);
  }

  /** Naming a station again renews it: once approved, its old certificate stops working. */
  create(caller: Caller, { name }: In<'createStation'>): Out<'createStation'> {
    return this.trail.change(caller, async (change) => {
      const replacesCertificate = (await change.db.findOneBy(StationRecord, { name }))?.fingerprint ?? null;
      const code = newSecret('krs');
      const content = { name, replacesCertificate, codeDigest: digestOf(code) };
      const approval = await this.askForStation(change, name, `Let the station ${name} enrol`, content);
      return { approval: { ...approval, result: { code } } };
    });
  }

  enrol(anonymous: Actor, { code, publicKey }: In<'enrolStation'>): Out<'enrolStation'> {
    return this.trail.change(anonymous, async (change) => {
      const where = { codeDigest: digestOf(code.trim()), state: 'invited' as const };
      const station = await change.db.findOne(StationRecord, { where, lock: { mode: 'pessimistic_write' } });
      if (station?.state !== 'invited' || isPast(station.expiresAt)) {
        throw new Problem(401, 'wrong_code', 'The code is wrong, used, expired or not yet approved.');
      }
      const { name } = station;
      const authority = await this.certificates.authority(change.db);
      const certificate = issueStationCertificate(authority, name, checkedPublicKey(publicKey));
      const issued = describeCertificate(certificate);
      await saveRow(change.db, station, { state: 'enrolled', codeDigest: null, ...issued });
      change.record(
        { kind: 'station.enrolled', detail: issued },
        { ...anonymous, name: `station:${name}`, station: name },
      );
      return { name, certificate, caCertificate: authority.certificate };
    });
  }

  revoke(caller: Caller, { name, reason }: In<'revokeStation'>): Out<'revokeStation'> {
    return this.trail.change(caller, async (change) => {
      const renewals = { action: 'station.create', subject: name } as const;
      await this.approvals.withdraw(change, renewals, `${name} was revoked after it was asked for.`);
      const station = await change.db.findOne(StationRecord, { where: { name }, lock: { mode: 'pessimistic_write' } });
      if (!station) throw notFound('station', name);
      change.record({ kind: 'station.revoked', detail: { station: name, reason } });
      return stationView(await saveRow(change.db, station, { state: 'revoked', codeDigest: null }));
    });
  }
}
