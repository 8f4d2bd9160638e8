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

const hasEveryReport = ({ roles }: Caller) => allows(roles, 'reports:create');

/** An operator has only the reports of batches that they created or ran, whoever asked for the report. */
export async function requireAccess(db: Reader, caller: Caller, kind: ReportKind, subject: string | null) {
  if (hasEveryReport(caller)) return;
  const others = permissions['reports:create'].join(' or ');
  if (!batchReportKinds.some((known) => known === kind)) {
    throw forbidden('forbidden', `The ${kind} report needs the role ${others}.`);
  }
  // A request with no subject is refused later, as it is for everyone.
  if (subject === null) return;
  const own = await select<unknown>(db, `SELECT 1 WHERE ${isOwnBatch('$1', '$2')}`, [subject, caller.name]);
  if (own.length === 0) {
    throw forbidden('not_your_batch', `You did not create or run a batch "${subject}". Ask an ${others}.`);
  }
}

export function onlyAccessible(query: SelectQuery<ReportRecord>, caller: Caller): SelectQuery<ReportRecord> {
  if (hasEveryReport(caller)) return query;
  return query.where(`report.kind IN (:...kinds) AND ${isOwnBatch('"report"."subject"', ':person')}`, {
    kinds: batchReportKinds,
    person: caller.name,
  });
}
