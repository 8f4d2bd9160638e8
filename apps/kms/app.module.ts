import { Module, type DynamicModule } from '@nestjs/common';
import { AccessModule } from './access/access.module.js';
import { AlertsModule } from './alerts/alerts.module.js';
import { ApprovalsModule } from './approvals/approvals.module.js';
import { ArchivesModule } from './archives/archives.module.js';
import { AuditModule } from './audit/audit.module.js';
import { BackupModule } from './backup/backup.module.js';
import { BatchesModule } from './batches/batches.module.js';
import { BootstrapModule } from './bootstrap/bootstrap.module.js';
import { Custody } from './custody/custody.js';
import { CustodyModule } from './custody/custody.module.js';
import type { Database } from './database/database.js';
import { DatabaseModule } from './database/database.module.js';
import { DecryptionModule } from './decryption/decryption.module.js';
import { DevicesModule } from './devices/devices.module.js';
import { ExchangeModule } from './exchange/exchange.module.js';
import { JobsModule } from './jobs/jobs.module.js';
import { KeysModule } from './keys/keys.module.js';
import { Log } from './log.js';
import { MacsModule } from './macs/macs.module.js';
import { MerchantsModule } from './merchants/merchants.module.js';
import { MetricsModule } from './metrics/metrics.module.js';
import { OperationsModule } from './operations/operations.module.js';
import { PolicyModule } from './policy/policy.module.js';
import { ProfilesModule } from './profiles/profiles.module.js';
import { ReadersModule } from './readers/readers.module.js';
import { LabelsModule } from './reports/labels/labels.module.js';
import { ReportsModule } from './reports/reports.module.js';
import { RunsModule } from './runs/runs.module.js';
import { Settings } from './settings/settings.js';
import { ShiftsModule } from './shifts/shifts.module.js';
import { VerificationModule } from './verification/verification.module.js';
import { ShippingModule } from './shipping/shipping.module.js';
import { WebhooksModule } from './webhooks/webhooks.module.js';

/** What is opened before Nest starts, so that a failure to open it is a plain error. */
export interface Foundations {
  settings: Settings;
  log: Log;
  database: Database;
  custody: Custody;
}

@Module({
  imports: [
    AccessModule,
    AlertsModule,
    ApprovalsModule,
    ArchivesModule,
    AuditModule,
    BackupModule,
    BatchesModule,
    BootstrapModule,
    CustodyModule,
    DecryptionModule,
    DevicesModule,
    ExchangeModule,
    JobsModule,
    KeysModule,
    LabelsModule,
    MacsModule,
    MerchantsModule,
    MetricsModule,
    OperationsModule,
    PolicyModule,
    ProfilesModule,
    ReadersModule,
    ReportsModule,
    RunsModule,
    ShiftsModule,
    VerificationModule,
    ShippingModule,
    WebhooksModule,
  ],
})
export class AppModule {
  /** Every module can inject the foundations. */
  static forRoot({ settings, log, database, custody }: Foundations): DynamicModule {
    const providers = [
      { provide: Settings, useValue: settings },
      { provide: Log, useValue: log },
      { provide: Custody, useValue: custody },
    ];
    return {
      module: AppModule,
      global: true,
      imports: [DatabaseModule.forRoot(database)],
      providers,
      exports: providers,
    };
  }
}
