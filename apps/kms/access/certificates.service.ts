import { Injectable } from '@nestjs/common';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { InstallationRecord } from '../database/entities/installation.entity.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { conflict } from '../problem.js';
import {
  authorityContext,
  checkedPublicKey,
  describeCertificate,
  issueServerCertificate,
  type Authority,
} from './certificates.js';
import { requireCertifiable } from './hosts.js';

/** The internal CA, and the server certificates that it issues. */
@Injectable()
export class CertificatesService {
  private readonly askForCertificate: Ask<{ hosts: string[]; publicKey: string }>;

  constructor(
    private readonly custody: Custody,
    private readonly trail: Trail,
    approvals: ApprovalsService,
  ) {
    this.askForCertificate = approvals.define('tls.issue', 'administrator', async (change, { hosts, publicKey }) => {
      const certificate = issueServerCertificate(await this.authority(change.db), hosts, publicKey);
      change.record({ kind: 'tls.issued', detail: { hosts, ...describeCertificate(certificate) } });
      return { requester: { certificate } };
    });
  }

  issue(caller: Caller, { hosts, publicKey }: In<'issueServerCertificate'>): Out<'issueServerCertificate'> {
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

  async authority(db: Reader): Promise<Authority> {
    const [{ caCertificate, caKey } = {}] = await db.find(InstallationRecord);
    if (!caCertificate || !caKey) throw conflict('no_tls', 'A test installation has no CA. Its stations use tokens.');
    return { certificate: caCertificate, privateKey: this.custody.keyring.decrypt(authorityContext, caKey).toString() };
  }
}
