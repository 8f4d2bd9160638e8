import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ApprovalsModule } from '../approvals/approvals.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { CustodyModule } from '../custody/custody.module.js';
import { ExchangeRecord } from '../database/entities/exchange.entity.js';
import { PartnerRecord } from '../database/entities/partner.entity.js';
import { KeysModule } from '../keys/keys.module.js';
import { ExchangeController } from './exchange.controller.js';
import { ExchangesService } from './exchanges.service.js';
import { PartnerExportsService } from './partner-exports.service.js';
import { PartnerImportsService } from './partner-imports.service.js';
import { PartnersService } from './partners.service.js';

/** Partners, and the keys that go to and come from them by ECDH or TR-34. */
@Module({
  imports: [
    TypeOrmModule.forFeature([ExchangeRecord, PartnerRecord]),
    ApprovalsModule,
    AuditModule,
    CustodyModule,
    KeysModule,
  ],
  controllers: [ExchangeController],
  providers: [ExchangesService, PartnerExportsService, PartnerImportsService, PartnersService],
})
export class ExchangeModule {}
