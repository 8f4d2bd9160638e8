import { Controller } from '@nestjs/common';
import type { Report } from '#api';
import type { Caller } from '../access/caller.js';
import { Database } from '../database/database.js';
import { paginate } from '../database/paging.js';
import { download, Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { ReportRecord } from './records.js';
import { Reports } from './reports.js';

const mediaTypes = { pdf: 'application/pdf', csv: 'text/csv; charset=utf-8', json: 'application/json' };

/** Safe in a header, a shell and any file system. */
function fileName({ kind, subject, requestedAt, format }: ReportRecord): string {
  const plain = (subject ?? '').normalize('NFKD').replace(/\p{M}/gu, '');
  return `${[kind, ...(plain.match(/\w+/g) ?? []), requestedAt.toISOString().slice(0, 10)].join('-')}.${format}`;
}

function reportView(record: ReportRecord): Report {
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

@Controller()
export class ReportsController {
  constructor(
    private readonly database: Database,
    private readonly reports: Reports,
  ) {}

  @Handles('getCustody')
  custody(): Out<'getCustody'> {
    return this.reports.custodyAccount();
  }

  @Handles('createReport')
  async create(@Input() input: In<'createReport'>, @Who() caller: Caller): Out<'createReport'> {
    return reportView(await this.reports.request(caller, input));
  }

  @Handles('listReports')
  list(@Input() paging: In<'listReports'>): Out<'listReports'> {
    return paginate(this.database.db.createQueryBuilder(ReportRecord, 'report'), 'seq', paging, reportView);
  }

  @Handles('getReport')
  async get(@Input() { id }: In<'getReport'>): Out<'getReport'> {
    return reportView(await this.reports.find(id));
  }

  @Handles('downloadReport')
  async download(@Input() { id }: In<'downloadReport'>, @Who() caller: Caller) {
    const report = await this.reports.find(id);
    return download(await this.reports.open(caller, report), mediaTypes[report.format], fileName(report));
  }
}
