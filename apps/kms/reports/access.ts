import { allows, batchReportKinds, permissions, type ReportKind } from '#api';
import type { Reader, SelectQuery } from '../database/access.js';
import type { ReportRecord } from '../database/entities/report.entity.js';
import { select } from '../database/select.js';
import type { Caller } from '../http/caller.js';
import { forbidden } from '../problem.js';

/** Opening a run is not enough to make a batch one's own: the run must have admitted a reader. */
const isOwnBatch = (batch: string, person: string) => `(
  EXISTS (SELECT FROM batches b WHERE b.name = ${batch} AND b.created_by = ${person}) OR
  EXISTS (SELECT FROM runs r WHERE r.batch = ${batch} AND r.operator = ${person} AND r.admitted))`;

const isOwnCarton = (carton: string, person: string) => `
  EXISTS (SELECT FROM cartons c WHERE c.name = ${carton} AND (
    EXISTS (SELECT FROM movements m WHERE m.seq IN (c.packing, c.shipment) AND m.recorded_by = ${person}) OR
    EXISTS (SELECT FROM unnest(c.batches) packed (batch) WHERE ${isOwnBatch('packed.batch', person)})))`;

const isOwnDestruction = (number: string, person: string) =>
  `EXISTS (SELECT FROM movements m WHERE m.seq::text = ${number} AND m.recorded_by = ${person})`;

/** The reports that an operator may have, and for which subjects. */
const ownWork = [
  { kinds: batchReportKinds, isOwn: isOwnBatch, code: 'not_your_batch', did: 'create or run a batch' },
  {
    kinds: ['packing-list'],
    isOwn: isOwnCarton,
    code: 'not_your_carton',
    did: 'pack, ship or key the readers of a carton',
  },
  {
    kinds: ['destruction-certificate'],
    isOwn: isOwnDestruction,
    code: 'not_your_destruction',
    did: 'record a destruction',
  },
] as const;

const hasEveryReport = ({ roles }: Caller) => allows(roles, 'reports:create');
const workOf = ({ roles }: Caller) => (allows(roles, 'reports:own-batches') ? [...ownWork] : []);
const hasForms = ({ roles }: Caller) => allows(roles, 'reports:ceremonies');

/** An operator has only the reports of their own work, whoever asked for them. A custodian has only ceremonies' forms. */
export async function requireAccess(db: Reader, caller: Caller, kind: ReportKind, subject: string | null) {
  if (hasEveryReport(caller) || (kind === 'ceremony-form' && hasForms(caller))) return;
  const others = permissions['reports:create'].join(' or ');
  const work = workOf(caller).find(({ kinds }) => kinds.some((known) => known === kind));
  if (!work) {
    throw forbidden('forbidden', `The ${kind} report needs the role ${others}.`);
  }
  // A request with no subject is refused later, as it is for everyone.
  if (subject === null) return;
  const own = await select<unknown>(db, `SELECT 1 WHERE ${work.isOwn('$1', '$2')}`, [subject, caller.name]);
  if (own.length === 0) {
    throw forbidden(work.code, `You did not ${work.did} "${subject}". Ask an ${others}.`);
  }
}

export function onlyAccessible(query: SelectQuery<ReportRecord>, caller: Caller): SelectQuery<ReportRecord> {
  if (hasEveryReport(caller)) return query;
  const own = workOf(caller).map(
    ({ isOwn }, at) => `(report.kind IN (:...kinds${at}) AND ${isOwn('"report"."subject"', ':person')})`,
  );
  if (hasForms(caller)) own.push(`report.kind = 'ceremony-form'`);
  const kinds = Object.fromEntries(ownWork.map(({ kinds }, at) => [`kinds${at}`, kinds]));
  return query.where(`(${own.join(' OR ') || 'false'})`, { ...kinds, person: caller.name });
}
