import { Controller } from '@nestjs/common';
import type { Role } from '#api';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { Database } from '../database/database.js';
import { TokenRecord } from '../database/entities/token.entity.js';
import { paginate } from '../database/paging.js';
import { requireLogin, type Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { merchantFor } from '../merchants/merchants.js';
import { forbidden, notFound } from '../problem.js';
import { day, fromNow } from '../time.js';
import { mintToken, revokeTokens, tokenView } from './tokens.js';

/** What a person may hand to a program. Administering and holding keys take a login. */
const delegable: Role[] = ['operator', 'auditor', 'merchant'];

@Controller()
export class TokensController {
  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly trail: Trail,
  ) {}

  @Handles('listTokens')
  list(@Input() paging: In<'listTokens'>, @Who() caller: Caller): Out<'listTokens'> {
    const seesAll = caller.roles.includes('administrator') || caller.roles.includes('auditor');
    const query = this.database.db.createQueryBuilder(TokenRecord, 'token');
    return paginate(query.where({ kind: 'token', ...(!seesAll && ownedBy(caller)) }), 'seq', paging, tokenView);
  }

  @Handles('createToken')
  create(@Input() input: In<'createToken'>, @Who() caller: Caller): Out<'createToken'> {
    // In a test installation an administrator's tokens stand in for people, each under its own name.
    const standsAlone = !this.custody.production && caller.roles.includes('administrator');
    if (!standsAlone) requireWithinOwnRights(input, caller);
    const { name, reveal, rateLimit, expiresInDays } = input;
    const roles = [...new Set(input.roles)];

    return this.trail.change(caller, async (change) => {
      const ownMerchant = roles.includes('merchant') ? caller.merchant : null;
      const merchant = await merchantFor(change.db, roles, input.merchant ?? ownMerchant);
      const expiresAt = expiresInDays ? fromNow(expiresInDays * day) : null;
      const terms = { name, owner: standsAlone ? name : caller.name, roles, reveal, rateLimit, expiresAt };
      const { record, secret } = await mintToken(change.db, { kind: 'token', merchant, ...terms });
      change.record({ kind: 'token.created', merchant, detail: { token: record.id, ...terms } });
      return { ...tokenView(record), token: secret };
    });
  }

  @Handles('revokeToken')
  revoke(@Input() { id }: In<'revokeToken'>, @Who() caller: Caller): Out<'revokeToken'> {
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
