import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { toHex } from '#dukpt';
import { Trail } from '../audit/trail.js';
import type { ReadRepository } from '../database/access.js';
import { ExchangeRecord } from '../database/entities/exchange.entity.js';
import { given, paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { invalid } from '../problem.js';
import { day, fromNow } from '../time.js';
import { addExchange, exchangeView } from './exchanges.js';
import { trustedPartner } from './partners.js';

const nonceLifetime = 30 * day;

/** Lists exchanges, and begins one by issuing a nonce. */
@Injectable()
export class ExchangesService {
  constructor(
    @InjectRepository(ExchangeRecord) private readonly exchanges: ReadRepository<ExchangeRecord>,
    private readonly trail: Trail,
  ) {}

  list({ partner, ...paging }: In<'listExchanges'>): Out<'listExchanges'> {
    return paginate(this.exchanges.createQueryBuilder('x').where(given({ partner })), 'seq', paging, exchangeView);
  }

  issueNonce(caller: Caller, name: string): Out<'issueNonce'> {
    return this.trail.change(caller, async (change) => {
      const partner = await trustedPartner(change.db, name, 'sender');
      if (!partner.algorithm.startsWith('RSA')) {
        throw invalid(
          'wrong_partner_key',
          `A nonce is for TR-34, and "${name}" has a ${partner.algorithm} key for ECDH.`,
        );
      }
      // With 8 bytes, TR-34's order of attributes is also DER's, which some verifiers insist on.
      const [nonce, expiresAt] = [toHex(randomBytes(8)), fromNow(nonceLifetime)];
      const record = await addExchange(change, partner, { direction: 'in', method: 'tr34', nonce, expiresAt });
      change.record({ kind: 'partner.nonce-issued', detail: { partner: name, exchange: record.id } });
      return { ...exchangeView(record), nonce, expiresAt: expiresAt.toISOString() };
    });
  }
}
