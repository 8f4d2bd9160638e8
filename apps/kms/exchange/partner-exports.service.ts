import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import type { Approval, Partner } from '#api';
import { toHex } from '#dukpt';
import type { Tr34Form } from '#keyblock';
import { ApprovalsService, type Ask, type Results } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { checkEcdhExport, checkTr34Export, KeyExchange, type EcdhTerms } from '../custody/key-exchange.js';
import type { Reader } from '../database/access.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import type { Caller } from '../http/caller.js';
import type { In } from '../http/routing.js';
import { findLeavingKey } from '../keys/keys.js';
import { conflict } from '../problem.js';
import { addExchange, completion, requireNewSharedInfo } from './exchanges.js';
import { findParties } from './partners.js';

type Terms = ({ method: 'ecdh' } & EcdhTerms) | { method: 'tr34'; nonce: string; form: Tr34Form };

/** `kek` is our exchange key, under the name that every export gives to the key that it uses. */
type Export = Terms & { name: string; kcv: string; kek: string; kekKcv: string; partner: string; fingerprint: string };

type Found = Awaited<ReturnType<typeof find>>;

/**
 * Sends keys to partners. A block or token is made at approval, and can be fetched only while the export would still be
 * allowed.
 */
@Injectable()
export class PartnerExportsService {
  private readonly askToExport: Ask<Export>;

  constructor(
    private readonly trail: Trail,
    private readonly custody: Custody,
    private readonly exchange: KeyExchange,
    approvals: ApprovalsService,
  ) {
    this.askToExport = approvals.define(
      'key.export-partner',
      'custodian',
      (change, content) => this.send(change, content),
      { beforeRelease: async ({ db }, content) => void (await findAgain(db, content)) },
    );
  }

  exportEcdh(caller: Caller, input: In<'exportKeyEcdh'>): Promise<Approval> {
    return this.trail.change(caller, async (change) => {
      const found = await find(change.db, input, 'ecdh');
      const { kdf, hash, sharedInfo = await this.newSharedInfo(found) } = input;
      const { derive } = checkEcdhExport(found.key, found, input);
      await this.requireUnused(change.db, found.partner, sharedInfo);
      return this.ask(change, found, { method: 'ecdh', kdf, hash, derive, sharedInfo });
    });
  }

  exportTr34(caller: Caller, input: In<'exportKeyTr34'>): Promise<Approval> {
    return this.trail.change(caller, async (change) => {
      const found = await find(change.db, input, 'tr34');
      checkTr34Export(found.key, found);
      return this.ask(change, found, { method: 'tr34', nonce: input.nonce, form: input.form });
    });
  }

  private ask(change: Change, { key, own, partner }: Found, terms: Terms): Promise<Approval> {
    const { name, kcv } = key;
    const summary = `Export the key ${name} to the partner ${partner.name} by ${terms.method === 'ecdh' ? 'ECDH' : 'TR-34'}`;
    const parties = { partner: partner.name, fingerprint: partner.fingerprint, kek: own.name, kekKcv: own.kcv };
    return this.askToExport(change, name, summary, { name, kcv, ...parties, ...terms });
  }

  private async send(change: Change, content: Export): Promise<Results> {
    const found = await findAgain(change.db, content);
    const { key, own, partner } = found;
    const { method, kek, kekKcv, fingerprint } = content;
    const { block, ...freshness } = await this.wrap(change.db, found, content);
    const { id } = await addExchange(change, partner, {
      direction: 'out',
      method,
      ...freshness,
      ...completion(own, key),
    });
    const detail = { exchange: id, partner: partner.name, fingerprint, method, kek, kekKcv };
    change.record({ kind: 'key.exported', key, detail });
    return { requester: { block, kcv: key.kcv, ...freshness } };
  }

  private async wrap(
    db: Reader,
    found: Found,
    terms: Terms,
  ): Promise<{ block: string } & ({ nonce: string } | { sharedInfo: string })> {
    if (terms.method === 'tr34') {
      const { nonce, form } = terms;
      return { block: toHex(await this.exchange.exportTr34(found.key, found, Buffer.from(nonce, 'hex'), form)), nonce };
    }
    await this.requireUnused(db, found.partner, terms.sharedInfo);
    return { block: await this.exchange.exportEcdh(found.key, found, terms), sharedInfo: terms.sharedInfo };
  }

  /** A test installation may repeat it, to reproduce a peer's sample. */
  private async requireUnused(db: Reader, partner: Partner, sharedInfo: string): Promise<void> {
    if (this.custody.production) await requireNewSharedInfo(db, partner, sharedInfo);
  }

  /** Printable, since AWS may refuse a zero byte. */
  private async newSharedInfo({ own, partner }: { own: KeyRecord; partner: Partner }): Promise<string> {
    const [{ fingerprint256 }] = await this.exchange.certificates(own);
    const [from, to] = [fingerprint256.replaceAll(':', ''), partner.fingerprint].map((whole) => whole.slice(0, 8));
    return toHex(Buffer.from(`${from}>${to} ${randomBytes(12).toString('base64url')}`));
  }
}

async function find(
  db: Reader,
  names: { name: string; exchangeKey: string; partner: string },
  method: Terms['method'],
) {
  const key = await findLeavingKey(db, names.name);
  return { key, ...(await findParties(db, names, method === 'ecdh' ? 'exchange-ec' : 'exchange-rsa', 'receiver')) };
}

/** A partner's name may have passed to another certificate since the request. */
async function findAgain(db: Reader, content: Export): Promise<Found> {
  const found = await find(db, { ...content, exchangeKey: content.kek }, content.method);
  if (found.partner.fingerprint === content.fingerprint) return found;
  throw conflict('content_changed', `"${content.partner}" has another certificate than this request shows. Ask again.`);
}
