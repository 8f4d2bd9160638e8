import { X509Certificate } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { In as AnyOf, JsonContains } from 'typeorm';
import type { Paging, Partner } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { readCertificate } from '../custody/exchange-keys.js';
import { KeyExchange } from '../custody/key-exchange.js';
import type { Reader, ReadRepository } from '../database/access.js';
import { PartnerRecord } from '../database/entities/partner.entity.js';
import { paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { findKey, requireKey } from '../keys/keys.js';
import { invalid, nameTaken } from '../problem.js';
import { certificateExpired, describe, findPartner, partnerView, validityOf } from './partners.js';

type NewPartner = Pick<Partner, 'name' | 'role'> & ReturnType<typeof describe>;

const purposes = {
  both: 'to send and receive keys',
  sender: 'to send keys to us',
  receiver: 'to receive keys from us',
};

/** The certificates of both sides. A partner is trusted by its certificate's fingerprint, never through a CA. */
@Injectable()
export class PartnersService {
  private readonly askToAdd: Ask<NewPartner>;

  constructor(
    @InjectRepository(PartnerRecord) private readonly partners: ReadRepository<PartnerRecord>,
    private readonly exchange: KeyExchange,
    private readonly trail: Trail,
    private readonly approvals: ApprovalsService,
  ) {
    this.askToAdd = approvals.define('partner.add', 'custodian', (change, content, { requestedBy }) =>
      pin(change, content, requestedBy),
    );
  }

  async ownCertificate(name: string): Out<'getKeyCertificate'> {
    const key = requireKey(await findKey(this.partners.manager, name), ['exchange-ec', 'exchange-rsa'], ['active']);
    const [certificate, authority] = await this.exchange.certificates(key);
    return { name, ...describe(certificate), authority: authority?.toString() ?? null };
  }

  list(paging: Paging): Out<'listPartners'> {
    return paginate(this.partners.createQueryBuilder('partner'), 'name', paging, partnerView);
  }

  async get(name: string): Out<'getPartner'> {
    return partnerView(await findPartner(this.partners.manager, name));
  }

  add(caller: Caller, { name, role, certificate, fingerprint }: In<'addPartner'>): Out<'addPartner'> {
    const content = { name, role, ...describe(readCertificate(Buffer.from(certificate, 'base64'))) };
    if (fingerprint !== undefined && fingerprint !== content.fingerprint) {
      throw invalid('wrong_fingerprint', "The certificate's SHA-256 fingerprint is not the one that was expected.");
    }
    return this.trail.change(caller, async (change) => {
      await requireAddable(change.db, content);
      const summary = `Trust the partner ${name} ${purposes[role]}, fingerprint ${content.fingerprint}`;
      return { ...content, approval: await this.askToAdd(change, name, summary, content) };
    });
  }

  /** This only takes rights away, so one custodian may do it at once. It ends the requests that rest on the partner. */
  remove(caller: Caller, name: string, reason: string): Promise<void> {
    const remove = async (change: Change) => {
      const { fingerprint } = partnerView(await findPartner(change.db, name));
      const why = 'The partner was removed.';
      const resting = { action: AnyOf(['key.create', 'key.export-partner']), content: JsonContains({ partner: name }) };
      await this.approvals.withdraw(change, resting, why);
      await this.approvals.withdraw(change, { action: 'partner.add', subject: name }, why);
      await change.db.delete(PartnerRecord, { name });
      change.record({ kind: 'partner.removed', detail: { partner: name, fingerprint, reason } });
    };
    return this.trail.change(caller, remove, { alone: true });
  }
}

async function requireAddable(db: Reader, partner: NewPartner): Promise<void> {
  if (await db.existsBy(PartnerRecord, { name: partner.name })) throw nameTaken('partner', partner.name);
  if (validityOf(partner) === 'expired') throw certificateExpired(partner.name, partner);
}

async function pin(change: Change, content: NewPartner, createdBy: string): Promise<void> {
  const { name, role, certificate } = content;
  await requireAddable(change.db, content);
  await change.db.insert(PartnerRecord, { name, role, certificate, createdBy, approvedBy: change.actor.name });
  const { fingerprint, algorithm, expiresAt } = describe(new X509Certificate(certificate));
  change.record({ kind: 'partner.added', detail: { partner: name, role, fingerprint, algorithm, expiresAt } });
}
