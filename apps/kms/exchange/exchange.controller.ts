import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { ExchangesService } from './exchanges.service.js';
import { PartnerExportsService } from './partner-exports.service.js';
import { PartnerImportsService } from './partner-imports.service.js';
import { PartnersService } from './partners.service.js';

@Controller()
export class ExchangeController {
  constructor(
    private readonly partners: PartnersService,
    private readonly exchanges: ExchangesService,
    private readonly imports: PartnerImportsService,
    private readonly keyExports: PartnerExportsService,
  ) {}

  @Handles('getKeyCertificate')
  certificate(@Input() { name }: In<'getKeyCertificate'>): Out<'getKeyCertificate'> {
    return this.partners.ownCertificate(name);
  }

  @Handles('listPartners')
  listPartners(@Input() paging: In<'listPartners'>): Out<'listPartners'> {
    return this.partners.list(paging);
  }

  @Handles('getPartner')
  getPartner(@Input() { name }: In<'getPartner'>): Out<'getPartner'> {
    return this.partners.get(name);
  }

  @Handles('addPartner')
  addPartner(@Input() input: In<'addPartner'>, @Who() caller: Caller): Out<'addPartner'> {
    return this.partners.add(caller, input);
  }

  @Handles('removePartner')
  async removePartner(@Input() { name, reason }: In<'removePartner'>, @Who() caller: Caller): Out<'removePartner'> {
    await this.partners.remove(caller, name, reason);
    return { ok: true };
  }

  @Handles('issueNonce')
  issueNonce(@Input() { name }: In<'issueNonce'>, @Who() caller: Caller): Out<'issueNonce'> {
    return this.exchanges.issueNonce(caller, name);
  }

  @Handles('listExchanges')
  listExchanges(@Input() input: In<'listExchanges'>): Out<'listExchanges'> {
    return this.exchanges.list(input);
  }

  @Handles('importKeyEcdh')
  importEcdh(@Input() input: In<'importKeyEcdh'>, @Who() caller: Caller): Out<'importKeyEcdh'> {
    return this.imports.importEcdh(caller, input);
  }

  @Handles('importKeyTr34')
  importTr34(@Input() input: In<'importKeyTr34'>, @Who() caller: Caller): Out<'importKeyTr34'> {
    return this.imports.importTr34(caller, input);
  }

  @Handles('exportKeyEcdh')
  async exportEcdh(@Input() input: In<'exportKeyEcdh'>, @Who() caller: Caller): Out<'exportKeyEcdh'> {
    return { approval: await this.keyExports.exportEcdh(caller, input) };
  }

  @Handles('exportKeyTr34')
  async exportTr34(@Input() input: In<'exportKeyTr34'>, @Who() caller: Caller): Out<'exportKeyTr34'> {
    return { approval: await this.keyExports.exportTr34(caller, input) };
  }
}
