export { consolePath, identitySubject, signOnPath, terminalStatePrefix } from './access.js';
export type { Identity, Merchant, SignOnProvider, Station, Token, User } from './access.js';
export { alertKinds, type Alert, type AlertKind } from './alerts.js';
export type { Approval, ApprovalAction } from './approvals.js';
export { archivedRange, archiveRecord, checkpoint } from './audit.js';
export type { ArchivedRange, ArchiveRecord, AuditEvent, Checkpoint, Verification } from './audit.js';
export { missingAnswers, missingAnswerTitles } from './batches.js';
export type { Batch, BatchLine, MissingAnswer, MissingReaders } from './batches.js';
export type { Checklist, ChecklistStep } from './checklist.js';
export { ApiError, csrfHeader, KeyroomClient } from './client.js';
export type { AnswerOf, CallOptions, ClientOptions, RequestOf } from './client.js';
export { decryptItem, type DecryptItem, type Decryption, type Reencryption } from './decryption.js';
export {
  deviceStates,
  pinOutput,
  type Device,
  type DeviceDetail,
  type DeviceState,
  type Injection,
} from './devices.js';
export { disposalWarning } from './disposal.js';
export { derivedKeys, ecdhHashes, ecdhKdfs, partnerRoles, tr34Forms } from './exchange.js';
export type { CertificateFacts, DerivedKey, Exchange, Partner } from './exchange.js';
export type { Facility } from './facility.js';
export { exchangeKeyBits, isExchangeKey, keyBits, symmetricKeyTypes } from './key-fields.js';
export type { ExchangeKeyType, SymmetricKeyType } from './key-fields.js';
export type { KeptHeader } from './keys.js';
export { keyStates, keyTypes, type Ceremony, type Key, type KeyGrant, type KeyState, type KeyType } from './keys.js';
export { limits } from './limits.js';
export type { Briefing, LineStation } from './line.js';
export { openApiDocument } from './openapi.js';
export type { Attention, Overview, Status, Webhook } from './operations.js';
export { allows, permissions, roles, type Permission, type Role } from './permissions.js';
export { policyControls, policyDescriptions, type HostKeyCopies, type Policy, type PolicyControl } from './policy.js';
export type { CaKeySet, Plan, Profile } from './profiles.js';
export type { BulkExport, KsnRange } from './ranges.js';
export {
  allReportKinds,
  batchReportKinds,
  reportFormats,
  reportFormatsOf,
  reportKinds,
  shippingReportKinds,
  type Report,
  type ReportFormat,
  type ReportKind,
} from './reports.js';
export type { InputOf, OutputOf, Page, Paging, ProblemDocument, Route } from './route.js';
export { routes, type RouteName } from './routes.js';
export type { BatchTotals, Run, RunCommand, RunReply, RunResult, RunStep } from './runs.js';
export type { Shift } from './shifts.js';
export { cartonStates, effectOfStep, factsOfStep, sealStates, shippingSteps } from './shipping.js';
export type { Carton, Movement, MovementEffects, ShippingStep, StepFact, StepFacts, Whereabouts } from './shipping.js';
