import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ApprovalsModule } from '../approvals/approvals.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { MerchantRecord } from '../database/entities/merchant.entity.js';
import { StationRecord } from '../database/entities/station.entity.js';
import { TokenRecord } from '../database/entities/token.entity.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { ActivationsController } from './activations.controller.js';
import { ActivationsService } from './activations.service.js';
import { AuthenticationService } from './authentication.service.js';
import { BindingsService } from './bindings.service.js';
import { CertificatesController } from './certificates.controller.js';
import { CertificatesService } from './certificates.service.js';
import { IdentityProvider } from './identity-provider.js';
import { LoginsController } from './logins.controller.js';
import { LoginsService } from './logins.service.js';
import { RateLimitsService } from './rate-limits.service.js';
import { RecoveryController } from './recovery.controller.js';
import { RecoveryService } from './recovery.service.js';
import { RevocationsService } from './revocations.service.js';
import { SignOnsController } from './sign-ons.controller.js';
import { SignOnsService } from './sign-ons.service.js';
import { StationsController } from './stations.controller.js';
import { StationsService } from './stations.service.js';
import { TokensController } from './tokens.controller.js';
import { TokensService } from './tokens.service.js';
import { UserResetsService } from './user-resets.service.js';
import { UsersController } from './users.controller.js';
import { UsersService } from './users.service.js';

/** Who may call the service: users, logins, sign-on, tokens, stations and their certificates. */
@Module({
  imports: [
    TypeOrmModule.forFeature([MerchantRecord, StationRecord, TokenRecord, UserRecord]),
    ApprovalsModule,
    AuditModule,
  ],
  controllers: [
    ActivationsController,
    CertificatesController,
    LoginsController,
    RecoveryController,
    SignOnsController,
    StationsController,
    TokensController,
    UsersController,
  ],
  providers: [
    ActivationsService,
    AuthenticationService,
    BindingsService,
    CertificatesService,
    IdentityProvider,
    LoginsService,
    RateLimitsService,
    RecoveryService,
    RevocationsService,
    SignOnsService,
    StationsService,
    TokensService,
    UserResetsService,
    UsersService,
  ],
  exports: [AuthenticationService, RateLimitsService, RevocationsService],
})
export class AccessModule {}
