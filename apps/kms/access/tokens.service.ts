import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import type { Role } from '#api';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { ReadRepository } from '../database/access.js';
import { TokenRecord } from '../database/entities/token.entity.js';
import { paginate } from '../database/paging.js';
import { requireLogin, type Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { merchantFor } from '../merchants/merchants.js';
import { forbidden, notFound } from '../problem.js';
import { day, fromNow } from '../time.js';
import { mintToken, revokeTokens, tokenView } from './tokens.js';

/** The roles that a person may give to a token. Administrators and custodians must log in. */
const delegable: Role[] = ['operator', 'auditor', 'merchant'];

/** API tokens, which programs use in place of a login. */
@Injectable()
export class TokensService {
  constructor(
    @InjectRepository(TokenRecord) private readonly tokens: ReadRepository<TokenRecord>,
    private readonly custody: Custody,
    private readonly trail: Trail,
  ) {}

  list(caller: Caller, paging: In<'listTokens'>): Out<'listTokens'> {
    const seesAll = caller.roles.includes('administrator') || caller.roles.includes('auditor');
    const query = this.tokens.createQueryBuilder('token');
    return paginate(query.where({ kind: 'token', ...(!seesAll && ownedBy(caller)) }), 'seq', paging, tokenView);
  }

  create(caller: Caller, input: In<'createToken'>): Out<'createToken'> {
    // In a test installation an administrator's tokens stand in for people, each under its own name.
    const actsAsPerson = !this.custody.production && caller.roles.includes('administrator');
    if (!actsAsPerson) requireWithinOwnRights(input, caller);
    const { name, reveal, rateLimit, expiresInDays } = input;
    const roles = [...new Set(input.roles)];

    return this.trail.change(caller, async (change) => {
      const ownMerchant = roles.includes('merchant') ? caller.merchant : null;
      const merchant = await merchantFor(change.db, roles, input.merchant ?? ownMerchant);
      const expiresAt = expiresInDays ? fromNow(expiresInDays * day) : null;
      const terms = { name, owner: actsAsPerson ? name : caller.name, roles, reveal, rateLimit, expiresAt };
      const { record, secret } = await mintToken(change.db, { kind: 'token', merchant, ...terms });
      change.record({ kind: 'token.created', merchant, detail: { token: record.id, ...terms } });
      return { ...tokenView(record), token: secret };
    });
  }

  revoke(caller: Caller, { id }: In<'revokeToken'>): Out<'revokeToken'> {
    return this.trail.change(caller, async (change) => {
      const scope = caller.roles.includes('administrator') ? {} : ownedBy(caller);
      const token = await change.db.findOneBy(TokenRecord, { id, kind: 'token', ...scope });
      if (token?.id !== id) throw notFound('token', id);
      const [revoked] = await revokeTokens(change, { id });
      if (!revoked) return tokenView(await change.db.findOneByOrFail(TokenRecord, { id }));
      change.record({ kind: 'token.revoked', merchant: token.merchant, detail: { token: id, name: token.name } });
      return tokenView(revoked);
    });
  }
}

/** A person manages all of their tokens; a token manages only itself. */
const ownedBy = ({ kind, id, name }: Caller) => (kind === 'login' ? { owner: name } : { id });

function requireWithinOwnRights({ roles, merchant, reveal }: In<'createToken'>, caller: Caller): void {
  requireLogin(caller, 'Making a token');
  const beyond = roles.find((role) => !caller.roles.includes(role) || !delegable.includes(role));
  if (beyond) {
    const rule = `A token holds only roles that its maker has, out of ${delegable.join(', ')}`;
    throw forbidden('role_not_delegable', `${rule}; not ${beyond}.`);
  }
  if ((merchant !== undefined && merchant !== caller.merchant) || (reveal && !caller.reveal)) {
    throw forbidden('role_not_delegable', 'A token reaches no merchant or card data that its maker cannot.');
  }
}
