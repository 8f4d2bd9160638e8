import { AlertRecord } from './alert.entity.js';
import { ApprovalRecord } from './approval.entity.js';
import { BatchLineRecord } from './batch-line.entity.js';
import { BatchRecord } from './batch.entity.js';
import { BulkExportRecord } from './bulk-export.entity.js';
import { CaKeySetRecord } from './ca-key-set.entity.js';
import { CartonRecord } from './carton.entity.js';
import { CeremonyRecord } from './ceremony.entity.js';
import { DeviceRecord } from './device.entity.js';
import { ExchangeRecord } from './exchange.entity.js';
import { HostKeyCopyRecord } from './host-key-copy.entity.js';
import { InjectionRecord } from './injection.entity.js';
import { InstallationRecord } from './installation.entity.js';
import { KeyRecord } from './key.entity.js';
import { KsnClaimRecord } from './ksn-claim.entity.js';
import { KsnRangeRecord } from './ksn-range.entity.js';
import { MerchantRecord } from './merchant.entity.js';
import { MovementRecord } from './movement.entity.js';
import { PartnerRecord } from './partner.entity.js';
import { PolicyRecord } from './policy.entity.js';
import { ProfileRecord } from './profile.entity.js';
import { ReportRecord } from './report.entity.js';
import { RunRecord } from './run.entity.js';
import { ShiftRecord } from './shift.entity.js';
import { StationRecord } from './station.entity.js';
import { TokenRecord } from './token.entity.js';
import { UserRecord } from './user.entity.js';
import { WebhookRecord } from './webhook.entity.js';
import { WhereaboutsRecord } from './whereabouts.entity.js';

/** Migrations alone shape the schema; these only map its rows. The trail and decryption use SQL directly. */
export const entities = [
  AlertRecord,
  ApprovalRecord,
  BatchLineRecord,
  BatchRecord,
  BulkExportRecord,
  CaKeySetRecord,
  CartonRecord,
  CeremonyRecord,
  DeviceRecord,
  ExchangeRecord,
  HostKeyCopyRecord,
  InjectionRecord,
  InstallationRecord,
  KeyRecord,
  KsnClaimRecord,
  KsnRangeRecord,
  MerchantRecord,
  MovementRecord,
  PartnerRecord,
  PolicyRecord,
  ProfileRecord,
  ReportRecord,
  RunRecord,
  ShiftRecord,
  StationRecord,
  TokenRecord,
  UserRecord,
  WebhookRecord,
  WhereaboutsRecord,
];
