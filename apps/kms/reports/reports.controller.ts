import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { download, Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { ReportsService } from './reports.service.js';
import { fileName, reportView } from './views.js';

const mediaTypes = {
  pdf: 'application/pdf',
  csv: 'text/csv; charset=utf-8',
  json: 'application/json',
  zpl: 'text/plain; charset=utf-8',
};

@Controller()
export class ReportsController {
  constructor(private readonly reports: ReportsService) {}

  @Handles('getCustody')
  custody(): Out<'getCustody'> {
    return this.reports.custodyAccount();
  }

  @Handles('createReport')
  async create(@Input() input: In<'createReport'>, @Who() caller: Caller): Out<'createReport'> {
    return reportView(await this.reports.request(caller, input));
  }

  @Handles('listReports')
  list(@Input() paging: In<'listReports'>, @Who() caller: Caller): Out<'listReports'> {
    return this.reports.list(caller, paging);
  }

  @Handles('getReport')
  async get(@Input() { id }: In<'getReport'>, @Who() caller: Caller): Out<'getReport'> {
    return reportView(await this.reports.find(caller, id));
  }

  @Handles('downloadReport')
  async download(@Input() { id }: In<'downloadReport'>, @Who() caller: Caller) {
    const report = await this.reports.find(caller, id);
    return download(await this.reports.open(caller, report), mediaTypes[report.format], fileName(report));
  }
}
