import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ApprovalsModule } from '../approvals/approvals.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { MerchantRecord } from '../database/entities/merchant.entity.js';
import { MerchantsController } from './merchants.controller.js';
import { MerchantsService } from './merchants.service.js';

/** Merchants, and their terms for decryption. */
@Module({
  imports: [TypeOrmModule.forFeature([MerchantRecord]), ApprovalsModule, AuditModule],
  controllers: [MerchantsController],
  providers: [MerchantsService],
})
export class MerchantsModule {}
