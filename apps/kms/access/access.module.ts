import { Module } from '@nestjs/common';
import { ApprovalsModule } from '../approvals/approvals.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { ActivationsController } from './activations.controller.js';
import { Authenticator } from './authenticator.js';
import { CallerRates } from './caller-rates.js';
import { LoginsController } from './logins.controller.js';
import { RecoveryController } from './recovery.controller.js';
import { StationsController } from './stations.controller.js';
import { TokensController } from './tokens.controller.js';
import { UsersController } from './users.controller.js';

@Module({
  imports: [ApprovalsModule, AuditModule],
  controllers: [
    ActivationsController,
    LoginsController,
    RecoveryController,
    StationsController,
    TokensController,
    UsersController,
  ],
  providers: [Authenticator, CallerRates],
  exports: [Authenticator, CallerRates],
})
export class AccessModule {}
