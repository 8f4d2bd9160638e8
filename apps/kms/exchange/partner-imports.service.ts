import { Injectable } from '@nestjs/common';
import type { Partner } from '#api';
import { toHex } from '#dukpt';
import type { VerifiedTr34Token } from '#keyblock';
import type { Change } from '../audit/change.js';
import { Custody } from '../custody/custody.js';
import { KeyExchange } from '../custody/key-exchange.js';
import type { KeyHandle } from '../custody/key-store.js';
import type { ExchangeRecord } from '../database/entities/exchange.entity.js';
import { saveRow } from '../database/rows.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { KeyCreationService, type Making } from '../keys/key-creation.service.js';
import { invalid } from '../problem.js';
import { addExchange, completion, requireRecent, requireUnusedNonce } from './exchanges.js';
import { findParties } from './partners.js';

/** Takes keys from partners. Such a key is pending until it is approved, as any new key is. */
@Injectable()
export class PartnerImportsService {
  constructor(
    private readonly custody: Custody,
    private readonly exchange: KeyExchange,
    private readonly creation: KeyCreationService,
  ) {}

  importEcdh(caller: Caller, input: In<'importKeyEcdh'>): Out<'importKeyEcdh'> {
    return this.create(caller, input, async (change, afterwards) => {
      const parties = await findParties(change.db, input, 'exchange-ec', 'sender');
      const { own, partner } = parties;
      afterwards(async (key) => {
        const fields = { direction: 'in', method: 'ecdh', sharedInfo: input.sharedInfo } as const;
        recordReceipt(change, key, await addExchange(change, partner, { ...fields, ...completion(own, key) }));
      });
      return this.exchange.importEcdh(input, input.block, parties, input);
    });
  }

  importTr34(caller: Caller, input: In<'importKeyTr34'>): Out<'importKeyTr34'> {
    return this.create(caller, input, async (change, afterwards) => {
      const parties = await findParties(change.db, input, 'exchange-rsa', 'sender');
      return this.exchange.importTr34(input, Buffer.from(input.token, 'hex'), parties, async (token) => {
        const record = await this.freshExchange(change, parties.partner, token, input.nonce);
        afterwards(async (key) =>
          recordReceipt(change, key, await saveRow(change.db, record, completion(parties.own, key))),
        );
      });
    });
  }

  private create(caller: Caller, input: In<'importKeyEcdh'> | In<'importKeyTr34'>, make: Making) {
    return this.creation.create(caller, { ...input, kek: input.exchangeKey }, 'key-block', make);
  }

  /** The record that this token will complete. It is kept only if the key is. */
  private async freshExchange(
    change: Change,
    partner: Partner,
    token: Pick<VerifiedTr34Token, 'nonce' | 'signedAt'>,
    expected: string | undefined,
  ): Promise<ExchangeRecord> {
    const { production } = this.custody;
    const [nonce, { signedAt }] = [token.nonce && toHex(token.nonce), token];
    const fields = { direction: 'in', method: 'tr34' } as const;
    if (expected !== undefined && expected !== nonce) {
      throw invalid('wrong_nonce', 'The token does not hold the nonce that was expected.');
    }
    if (nonce !== undefined) {
      const issued = await requireUnusedNonce(change.db, partner, nonce, production);
      return issued ?? addExchange(change, partner, { ...fields, nonce });
    }
    if (production || !signedAt) {
      throw invalid('unknown_nonce', 'This is a one-pass token, and production takes only a nonce that it issued.');
    }
    await requireRecent(change.db, partner, signedAt);
    return addExchange(change, partner, { ...fields, signedAt });
  }
}

function recordReceipt(change: Change, key: KeyHandle, record: ExchangeRecord): void {
  const { id, partner, fingerprint, method, exchangeKey } = record;
  change.record({
    kind: 'key.received',
    key,
    detail: { exchange: id, partner, fingerprint, method, kek: exchangeKey },
  });
}
