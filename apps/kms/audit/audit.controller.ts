import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { download, Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { AuditService } from './audit.service.js';

@Controller()
export class AuditController {
  constructor(private readonly audit: AuditService) {}

  @Handles('searchAudit')
  search(@Input() input: In<'searchAudit'>): Out<'searchAudit'> {
    return this.audit.search(input);
  }

  @Handles('exportAudit')
  async export(@Who() caller: Caller) {
    return download(await this.audit.export(caller), 'application/x-ndjson', 'keyroom-audit.jsonl');
  }

  @Handles('getAuditKey')
  publicKeys(): Awaited<Out<'getAuditKey'>> {
    return this.audit.publicKeys();
  }

  @Handles('getAuditState')
  state(): Out<'getAuditState'> {
    return this.audit.state();
  }
}
