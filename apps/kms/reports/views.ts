import type { Report } from '#api';
import type { ReportRecord } from '../database/entities/report.entity.js';

/** Safe in a header, a shell and any file system. */
export function fileName({ kind, subject, requestedAt, format }: ReportRecord): string {
  const plain = (subject ?? '').normalize('NFKD').replace(/\p{M}/gu, '');
  return `${[kind, ...(plain.match(/\w+/g) ?? []), requestedAt.toISOString().slice(0, 10)].join('-')}.${format}`;
}

export function reportView(record: ReportRecord): Report {
  const { id, kind, format, subject, state, progress, error, sha256, requestedBy } = record;
  return {
    id,
    kind,
    format,
    subject,
    state,
    progress,
    error,
    sha256,
    requestedBy,
    fileName: fileName(record),
    bytes: record.bytes === null ? null : Number(record.bytes),
    requestedAt: record.requestedAt.toISOString(),
  };
}
