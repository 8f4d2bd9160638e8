import { Alerts1797724800011 } from './alerts.js';
import { AuditGroups1797724800030 } from './audit-groups.js';
import { AuthenticatedRows1797724800000 } from './authenticated-rows.js';
import { CustodyMoves1797724800013 } from './custody-moves.js';
import { KeyExchange1797724800014 } from './key-exchange.js';
import { KeyRotation1797724800002 } from './key-rotation.js';
import { KsnRanges1797724800016 } from './ksn-ranges.js';
import { KsnRegistry1797724800003 } from './ksn-registry.js';
import { MerchantQuotas1797724800020 } from './merchant-quotas.js';
import { Paperwork1797724800034 } from './paperwork.js';
import { RoomPolicy1797724800004 } from './room-policy.js';
import { Schema1797552000000 } from './schema.js';
import { Shifts1797724800032 } from './shifts.js';
import { Shipping1797724800033 } from './shipping.js';
import { SignOnAndRehearsal1797724800031 } from './sign-on-and-rehearsal.js';
import { SwipeAttempts1797724800001 } from './swipe-attempts.js';

/** In order. A released migration is never edited: add another. */
export const migrations = [
  Schema1797552000000,
  AuthenticatedRows1797724800000,
  SwipeAttempts1797724800001,
  KeyRotation1797724800002,
  KsnRegistry1797724800003,
  RoomPolicy1797724800004,
  Alerts1797724800011,
  CustodyMoves1797724800013,
  KeyExchange1797724800014,
  KsnRanges1797724800016,
  MerchantQuotas1797724800020,
  AuditGroups1797724800030,
  SignOnAndRehearsal1797724800031,
  Shifts1797724800032,
  Shipping1797724800033,
  Paperwork1797724800034,
];
