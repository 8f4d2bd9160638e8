import { Injectable } from '@nestjs/common';
import { Not } from 'typeorm';
import type { AnswerOf, KeyState } from '#api';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { canonical } from '../canonical-json.js';
import { KeyStore } from '../custody/key-store.js';
import type { Reader } from '../database/access.js';
import { InjectionRecord } from '../database/entities/injection.entity.js';
import type { KeyRecord, ServingState } from '../database/entities/key.entity.js';
import { saveRow } from '../database/rows.js';
import { select } from '../database/select.js';
import { devicesWithKey, firstSerials } from '../devices/queries.js';
import type { Caller } from '../http/caller.js';
import { conflict } from '../problem.js';
import { findKey, keyView, requireKey, requireMaterial, withApproval, type KeyChange } from './keys.js';

const allowedFrom = {
  'decrypt-only': ['active'],
  suspended: ['active', 'decrypt-only'],
  compromised: ['active', 'decrypt-only', 'suspended'],
} satisfies Partial<Record<KeyState, KeyState[]>>;

type Terms = Awaited<ReturnType<typeof resumable>>['terms'];

const alteredWarning =
  "This key's record was altered in the database, not through Keyroom. Find out who did it before you approve. The " +
  'state comes from the audit trail, so verify that first. The other values are as the database now has them, and ' +
  'approving accepts them. The key comes back with no grants and no assignments.';

/** Restricts a key (decrypt-only, suspended or compromised), and resumes a suspended one. */
@Injectable()
export class KeyStatesService {
  private readonly askToResume: Ask<Terms & { reason: string }>;

  constructor(
    private readonly trail: Trail,
    private readonly store: KeyStore,
    private readonly approvals: ApprovalsService,
  ) {
    this.askToResume = approvals.define('key.resume', 'custodian', async (change, { reason, ...shown }) => {
      const { key, terms } = await resumable(change.db, store, shown.name);
      if (canonical(terms) !== canonical(shown)) {
        throw conflict('content_changed', `"${key.name}" has changed since this request. Ask again.`);
      }
      await saveRow(change.db, key, { state: terms.state, suspendedFrom: null });
      const detail = { reason, state: terms.state, altered: terms.warning === undefined ? undefined : true };
      change.record({ kind: 'key.resumed', key, detail });
      change.invalidateCaches(`key ${key.name}`);
    });
  }

  /** This only takes rights away, so one custodian may do it at once. */
  restrict(caller: Caller, name: string, state: keyof typeof allowedFrom, reason: string) {
    return this.trail.change(caller, async (change): Promise<AnswerOf<'setKeyState'>> => {
      const key = requireKey(requireMaterial(await findKey(change.db, name, 'change')), undefined, allowedFrom[state]);
      const suspendedFrom = state === 'suspended' ? (key.state as ServingState) : null;
      await saveRow(change.db, key, { state, suspendedFrom });
      const affected = await firstSerials(devicesWithKey(change.db, key, 'ever'));
      change.record({ kind: `key.${state}`, key, detail: { reason, devices: affected.count } });
      change.invalidateCaches(`key ${key.name}`);
      return { ...keyView(key), affected };
    });
  }

  /** It replaces any earlier request, so that none is left over to undo a later suspension. */
  resume(caller: Caller, name: string, reason: string): Promise<KeyChange> {
    const ask = async (change: Change) => {
      const { terms } = await resumable(change.db, this.store, name);
      await this.approvals.withdraw(change, { action: 'key.resume', subject: name }, 'A newer request replaced it.');
      const altered = terms.warning === undefined ? '' : ', whose record was altered in the database,';
      const summary = `Resume the key ${name}${altered} as ${terms.state}`;
      return withApproval(change.db, name, await this.askToResume(change, name, summary, { ...terms, reason }));
    };
    return this.trail.change(caller, ask, { alone: true });
  }
}

async function resumable(db: Reader, store: KeyStore, name: string) {
  const key = requireMaterial(await findKey(db, name, 'change'));
  if (key.state !== 'suspended')
    throw conflict('key_not_suspended', `The key "${name}" is ${key.state}, not suspended.`);
  // This fails unless the material belongs to this name, type and exportability.
  await store.open(key);
  const { type, bits, kcv, origin, expiresAt, grants, assignedTo, createdBy, approvedBy } = keyView(key);
  const state = key.suspendedFrom ?? (await stateInTrail(db, key));
  const altered = key.suspendedFrom === null ? { warning: alteredWarning, bits, origin, createdBy, approvedBy } : {};
  return { key, terms: { name, type, kcv, state, expiresAt, grants, assignedTo, ...altered } };
}

/** Finds a key's state in the audit trail, since an altered row cannot be trusted. */
async function stateInTrail(db: Reader, { name, kcv, fingerprint }: KeyRecord): Promise<ServingState> {
  const events = await select<{ kind: string; kcv: string }>(
    db,
    `SELECT kind, kcv FROM audit_events WHERE key = $1 AND outcome = 'ok'
       AND kind IN ('key.created', 'key.decrypt-only', 'key.compromised', 'key.destroyed')`,
    [name],
  );
  const find = (kind: string) => events.find((event) => event.kind === `key.${kind}`);
  const refusal = (why: string) =>
    conflict(
      'record_altered',
      `The record of "${name}" was altered in the database, and ${why}. It cannot be resumed.`,
    );
  const ended = ['destroyed', 'compromised'].find(find);
  if (ended) throw refusal(`the trail says that the key is ${ended}`);
  if (find('created')?.kcv !== kcv) throw refusal('the trail has no approval of a key with its check value');
  // The fingerprint is what keeps an initial key from going out twice.
  if (await db.existsBy(InjectionRecord, { key: name, keyFingerprint: Not(fingerprint) })) {
    throw refusal('it no longer matches the initial keys that it gave');
  }
  return find('decrypt-only') ? 'decrypt-only' : 'active';
}
