import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { download, Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { BulkExportsService } from './bulk-exports.service.js';
import { KsnRangesService } from './ksn-ranges.service.js';

/** KSNs that Keyroom chooses: their ranges, and the bulk exports that draw on them. */
@Controller()
export class KsnRangesController {
  constructor(
    private readonly ranges: KsnRangesService,
    private readonly bulkExports: BulkExportsService,
  ) {}

  @Handles('listKsnRanges')
  list(@Input() input: In<'listKsnRanges'>): Out<'listKsnRanges'> {
    return this.ranges.list(input);
  }

  @Handles('addKsnRange')
  add(@Input() input: In<'addKsnRange'>, @Who() caller: Caller): Out<'addKsnRange'> {
    return this.ranges.add(caller, input);
  }

  @Handles('holdKsnRange')
  hold(@Input() input: In<'holdKsnRange'>, @Who() caller: Caller): Out<'holdKsnRange'> {
    return this.ranges.hold(caller, input);
  }

  @Handles('resumeKsnRange')
  resume(@Input() input: In<'resumeKsnRange'>, @Who() caller: Caller): Out<'resumeKsnRange'> {
    return this.ranges.resume(caller, input);
  }

  @Handles('createBulkExport')
  createExport(@Input() input: In<'createBulkExport'>, @Who() caller: Caller): Out<'createBulkExport'> {
    return this.bulkExports.create(caller, input);
  }

  @Handles('listBulkExports')
  listExports(@Input() input: In<'listBulkExports'>): Out<'listBulkExports'> {
    return this.bulkExports.list(input);
  }

  @Handles('getBulkExport')
  getExport(@Input() { id }: In<'getBulkExport'>): Out<'getBulkExport'> {
    return this.bulkExports.get(id);
  }

  @Handles('fetchBulkExport')
  async fetchExport(@Input() { id }: In<'fetchBulkExport'>, @Who() caller: Caller) {
    return download(await this.bulkExports.fetch(caller, id), 'text/csv; charset=utf-8', `initial-keys-${id}.csv`);
  }
}
