import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ApprovalsModule } from '../approvals/approvals.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { CaKeySetRecord } from '../database/entities/ca-key-set.entity.js';
import { ProfileRecord } from '../database/entities/profile.entity.js';
import { CaKeySetsService } from './ca-key-sets.service.js';
import { ProfileChecker } from './profile-checker.js';
import { ProfilesController } from './profiles.controller.js';
import { ProfilesService } from './profiles.service.js';

/** Profiles and CA key sets. */
@Module({
  imports: [TypeOrmModule.forFeature([CaKeySetRecord, ProfileRecord]), ApprovalsModule, AuditModule],
  controllers: [ProfilesController],
  providers: [CaKeySetsService, ProfileChecker, ProfilesService],
  exports: [ProfileChecker],
})
export class ProfilesModule {}
