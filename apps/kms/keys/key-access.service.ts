import { Injectable } from '@nestjs/common';
import { JsonContains } from 'typeorm';
import type { Key, KeyGrant } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import { saveRow } from '../database/rows.js';
import { allRanges } from '../devices/ksn-ranges.js';
import { overlappingRanges, requireGrantable } from '../devices/ksn-registry.js';
import type { Caller } from '../http/caller.js';
import { findMerchant } from '../merchants/merchants.js';
import { conflict, invalid } from '../problem.js';
import {
  findKey,
  keyView,
  requireKey,
  requireNotScheduledForDestruction,
  sameGrants,
  withApproval,
  type KeyChange,
} from './keys.js';

interface Grants {
  name: string;
  kcv: string;
  grants: KeyGrant[];
  previousGrants: KeyGrant[];
  warnings?: string[];
}

interface Assignment {
  name: string;
  kcv: string;
  merchant: string;
  /** The other merchants whose devices it keys. */
  alsoAssignedTo: string[];
}

/** Which merchants a key serves: grants for decrypting, and assignments for keying devices. */
@Injectable()
export class KeyAccessService {
  private readonly askForGrants: Ask<Grants>;
  private readonly askToAssign: Ask<Assignment>;

  constructor(
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly approvals: ApprovalsService,
  ) {
    const grant = (change: Change, content: Grants) => this.grant(change, content);
    this.askForGrants = approvals.define('key.access', 'custodian', grant, { alone: true });
    this.askToAssign = approvals.define('key.assign', 'custodian', assign);
  }

  setGrants(caller: Caller, name: string, grants: KeyGrant[]): Promise<KeyChange> {
    const ask = async (change: Change) => {
      const { db } = change;
      const merchants = [...new Set(grants.map(({ merchant }) => merchant))];
      for (const merchant of merchants) await findMerchant(db, merchant);
      const key = await this.grantable(db, name, grants);
      const summary = `Open the key ${name} to ${merchants.slice(0, 10).join(', ') || 'no merchant'}`;
      const warnings = pinWarnings(grants);
      const content = { name, kcv: key.kcv, grants, previousGrants: key.grants, ...(warnings[0] && { warnings }) };
      const answer = await withApproval(db, name, await this.askForGrants(change, name, summary, content));
      const overlaps = overlappingRanges(await allRanges(db), key).map(({ message }) => message);
      return { ...answer, warnings: [...answer.warnings, ...warnings, ...overlaps] };
    };
    // A test installation approves at once, so this change must run alone there.
    return this.trail.change(caller, ask, { alone: !this.custody.production });
  }

  assign(caller: Caller, name: string, merchant: string): Promise<KeyChange> {
    return this.trail.change(caller, async (change) => {
      const { kcv, assignedTo } = await assignable(change.db, name, merchant);
      const summary = `Let the BDK ${name} key the devices of ${merchant}`;
      const content = { name, kcv, merchant, alsoAssignedTo: assignedTo ?? [] };
      return withApproval(change.db, name, await this.askToAssign(change, name, summary, content));
    });
  }

  /** This only takes a right away, so one custodian may do it at once. */
  unassign(caller: Caller, name: string, merchant: string, reason: string): Promise<Key> {
    return this.trail.change(caller, async (change) => {
      const asked = { action: 'key.assign' as const, subject: name, content: JsonContains({ merchant }) };
      await this.approvals.withdraw(change, asked, 'The assignment was withdrawn.');
      const key = await findKey(change.db, name, 'change');
      if (!key.assignedTo?.includes(merchant))
        throw conflict('not_assigned', `${name} is not assigned to ${merchant}.`);
      await saveRow(change.db, key, { assignedTo: key.assignedTo.filter((other) => other !== merchant) });
      change.record({ kind: 'key.unassigned', key, merchant, detail: { reason } });
      return keyView(key);
    });
  }

  private async grant(change: Change, { name, grants, previousGrants }: Grants): Promise<void> {
    if (!sameGrants((await findKey(change.db, name, 'change')).grants, previousGrants)) {
      throw conflict('content_changed', `The grants of "${name}" have changed since this request. Ask again.`);
    }
    const key = await this.grantable(change.db, name, grants);
    await saveRow(change.db, key, { grants });
    change.record({ kind: 'key.granted', key, detail: { grants } });
    change.invalidateCaches(`key ${key.name}`);
  }

  /** A key that is suspended, or is to be destroyed, can lose grants but gain none. */
  private async grantable(db: Reader, name: string, grants: KeyGrant[]): Promise<KeyRecord> {
    const key = await findKey(db, name, 'change');
    const onlyRemoves = !key.altered && grants.every((grant) => key.grants.some((old) => sameGrants([old], [grant])));
    const states = ['active', 'decrypt-only', ...(onlyRemoves ? (['suspended'] as const) : [])] as const;
    requireKey(key, ['bdk-tdes', 'bdk-aes', 'host', 'data-tdes', 'data-aes'], [...states]);
    if (!onlyRemoves) requireNotScheduledForDestruction(key);
    if (grants.some(({ opaquePinTags, variants }) => opaquePinTags && !variants.includes('pin'))) {
      throw invalid('pin_variant_missing', 'A grant that allows opaque PIN tags must also allow the pin variant.');
    }
    if (grants.some(({ macs }) => macs?.length) && !key.type.startsWith('bdk-')) {
      throw invalid('wrong_key_type', `MACs are made under a BDK, and "${name}" is a ${key.type} key.`);
    }
    if (grants.some(({ requireMac }) => requireMac) && key.type !== 'bdk-tdes') {
      throw invalid(
        'wrong_key_type',
        `A message's own MAC is checked only under a bdk-tdes key, which "${name}" is not.`,
      );
    }
    await requireGrantable(db, key, grants, this.custody.production);
    return key;
  }
}

function pinWarnings(grants: KeyGrant[]): string[] {
  return [...new Set(grants.filter(({ opaquePinTags }) => opaquePinTags).map(({ merchant }) => merchant))].map(
    (merchant) => `With opaque PIN tags, ${merchant} can read PIN blocks that were made under this key.`,
  );
}

async function assignable(db: Reader, name: string, merchant: string): Promise<KeyRecord> {
  const key = requireNotScheduledForDestruction(
    requireKey(await findKey(db, name, 'change'), ['bdk-tdes', 'bdk-aes'], ['active']),
  );
  await findMerchant(db, merchant);
  if (key.assignedTo?.includes(merchant)) {
    throw conflict('already_assigned', `${name} is assigned to ${merchant} already.`);
  }
  return key;
}

async function assign(change: Change, { name, merchant }: Assignment): Promise<void> {
  const key = await assignable(change.db, name, merchant);
  await saveRow(change.db, key, { assignedTo: [...(key.assignedTo ?? []), merchant] });
  change.record({ kind: 'key.assigned', key, merchant });
}
