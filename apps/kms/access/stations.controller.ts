import { Controller } from '@nestjs/common';
import type { Station } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { Database } from '../database/database.js';
import { InstallationRecord } from '../database/entities/installation.entity.js';
import { StationRecord } from '../database/entities/station.entity.js';
import { paginate } from '../database/paging.js';
import { replaceRow } from '../database/replace-row.js';
import { findRow, saveRow } from '../database/rows.js';
import type { Actor, Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { conflict, notFound, Problem } from '../problem.js';
import { day, fromNow, iso, isPast } from '../time.js';
import {
  authorityContext,
  checkedPublicKey,
  describeCertificate,
  issueServerCertificate,
  issueStationCertificate,
  type Authority,
} from './certificates.js';
import { requireCertifiable } from './hosts.js';
import { digestOf, newSecret } from './secrets.js';

function stationView({ name, state, fingerprint, createdAt, expiresAt }: StationRecord): Station {
  return { name, state, fingerprint, createdAt: createdAt.toISOString(), expiresAt: iso(expiresAt) };
}

/** The internal CA's work: stations' certificates, and the service's own. */
@Controller()
export class StationsController {
  private readonly askForStation: Ask<{ name: string; replacesCertificate: string | null; codeDigest: string }>;
  private readonly askForCertificate: Ask<{ hosts: string[]; publicKey: string }>;

  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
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
    this.askForCertificate = approvals.define('tls.issue', 'administrator', async (change, { hosts, publicKey }) => {
      const certificate = issueServerCertificate(await this.authority(change.db), hosts, publicKey);
      change.record({ kind: 'tls.issued', detail: { hosts, ...describeCertificate(certificate) } });
      return { requester: { certificate } };
    });
  }

  @Handles('listStations')
  list(@Input() paging: In<'listStations'>): Out<'listStations'> {
    return paginate(this.database.db.createQueryBuilder(StationRecord, 'station'), 'name', paging, stationView);
  }

  /** Naming a station again renews it: once approved, its old certificate stops working. */
  @Handles('createStation')
  create(@Input() { name }: In<'createStation'>, @Who() caller: Caller): Out<'createStation'> {
    return this.trail.change(caller, async (change) => {
      const replacesCertificate = (await change.db.findOneBy(StationRecord, { name }))?.fingerprint ?? null;
      const code = newSecret('krs');
      const content = { name, replacesCertificate, codeDigest: digestOf(code) };
      const approval = await this.askForStation(change, name, `Let the station ${name} enrol`, content);
      return { approval: { ...approval, result: { code } } };
    });
  }

  @Handles('enrolStation')
  enrol(@Input() { code, publicKey }: In<'enrolStation'>, @Who() stranger: Actor): Out<'enrolStation'> {
    return this.trail.change(stranger, async (change) => {
      const where = { codeDigest: digestOf(code.trim()), state: 'invited' as const };
      const station = await change.db.findOne(StationRecord, { where, lock: { mode: 'pessimistic_write' } });
      if (station?.state !== 'invited' || isPast(station.expiresAt)) {
        throw new Problem(401, 'wrong_code', 'The code is wrong, used, expired or not yet approved.');
      }
      const { name } = station;
      const authority = await this.authority(change.db);
      const certificate = issueStationCertificate(authority, name, checkedPublicKey(publicKey));
      const issued = describeCertificate(certificate);
      await saveRow(change.db, station, { state: 'enrolled', codeDigest: null, ...issued });
      change.record(
        { kind: 'station.enrolled', detail: issued },
        { ...stranger, name: `station:${name}`, station: name },
      );
      return { name, certificate, caCertificate: authority.certificate };
    });
  }

  @Handles('revokeStation')
  revoke(@Input() { name, reason }: In<'revokeStation'>, @Who() caller: Caller): Out<'revokeStation'> {
    return this.trail.change(caller, async (change) => {
      const renewals = { action: 'station.create', subject: name } as const;
      await this.approvals.withdraw(change, renewals, `${name} was revoked after it was asked for.`);
      const station = await findRow(change.db, StationRecord, { name }, 'FOR UPDATE');
      if (!station) throw notFound('station', name);
      change.record({ kind: 'station.revoked', detail: { station: name, reason } });
      return stationView(await saveRow(change.db, station, { state: 'revoked', codeDigest: null }));
    });
  }

  @Handles('issueServerCertificate')
  issue(
    @Input() { hosts, publicKey }: In<'issueServerCertificate'>,
    @Who() caller: Caller,
  ): Out<'issueServerCertificate'> {
    return this.trail.change(caller, async (change) => {
      await this.authority(change.db);
      requireCertifiable(hosts);
      const content = { hosts, publicKey: checkedPublicKey(publicKey) };
      const names = hosts.join(', ');
      return {
        approval: await this.askForCertificate(change, names, `Issue a server certificate for ${names}`, content),
      };
    });
  }

  private async authority(db: Reader): Promise<Authority> {
    const [{ caCertificate, caKey } = {}] = await db.find(InstallationRecord);
    if (!caCertificate || !caKey) throw conflict('no_tls', 'A test installation has no CA. Its stations use tokens.');
    return { certificate: caCertificate, privateKey: this.custody.keyring.decrypt(authorityContext, caKey).toString() };
  }
}
