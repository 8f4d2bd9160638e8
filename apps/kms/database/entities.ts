import { MerchantRecord, StationRecord, TokenRecord, UserRecord } from '../access/records.js';
import { ApprovalRecord } from '../approvals/records.js';
import { BatchLineRecord, BatchRecord } from '../batches/records.js';
import { InstallationRecord } from '../custody/records.js';
import { DeviceRecord, InjectionRecord, KsnClaimRecord } from '../devices/records.js';
import { CeremonyRecord, KeyRecord } from '../keys/records.js';
import { HostKeyCopyRecord, PolicyRecord } from '../policy/records.js';
import { CaKeySetRecord, ProfileRecord } from '../profiles/records.js';
import { RunRecord } from '../provisioning/records.js';
import { ReportRecord } from '../reports/records.js';
import { WebhookRecord } from '../webhooks/records.js';

/** Migrations alone shape the schema; these only map its rows. The trail and decryption use SQL directly. */
export const entities = [
  ApprovalRecord,
  BatchLineRecord,
  BatchRecord,
  CaKeySetRecord,
  CeremonyRecord,
  DeviceRecord,
  HostKeyCopyRecord,
  InjectionRecord,
  InstallationRecord,
  KeyRecord,
  KsnClaimRecord,
  MerchantRecord,
  PolicyRecord,
  ProfileRecord,
  ReportRecord,
  RunRecord,
  StationRecord,
  TokenRecord,
  UserRecord,
  WebhookRecord,
];
