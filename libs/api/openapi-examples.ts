import type { AnswerOf, RequestOf } from './client.js';
import type { ProblemDocument } from './route.js';
import type { RouteName } from './routes.js';

/** Encrypted under the ANSI test key, so the demo decrypts it. */
const swipe = {
  ksn: '6299490000000A000002',
  ciphertext: '1BAB6D5740844AC8AF35B88EBA06BDC359DC6128B2F0867556C5CDA29CCBD1B86BD8835E2796531E',
};
const masked: AnswerOf<'decrypt'> = {
  card: { maskedPan: '541333******4111', expiry: '2512', serviceCode: '201', luhnValid: true },
  fingerprint: '9F0C51D6A83E47B2C1D07E5A64B8F319',
  format: 'raw',
  ksn: swipe.ksn,
  replay: false,
};
const id = '7b0c5a52-3f0e-4c0b-9d53-6a1f2e8c4d17';
const createdAt = '2026-01-05T09:30:00.000Z';

const device: AnswerOf<'renewSession'> = {
  serial: 'UIC0001',
  model: 'bezel5',
  merchant: 'shop',
  state: 'provisioned',
  reason: null,
  firmware: null,
  profile: { name: 'vending', version: 1 },
  batch: 'spring',
  hostKey: 'host-a',
  output: 'dukpt-tdes',
  createdAt,
  updatedAt: createdAt,
};

export const problemExample: ProblemDocument = {
  type: 'urn:keyroom:problem:replay',
  title: 'Conflict',
  status: 409,
  code: 'replay',
  detail: 'This KSN has been decrypted before. To retry safely, send an Idempotency-Key.',
  requestId: id,
};

/** For the routes that programs call most. A route needs no entry here. */
export const examples: { [Name in RouteName]?: { request?: RequestOf<Name>; answer?: AnswerOf<Name> } } = {
  status: {
    answer: {
      version: '0.1.0',
      environment: 'test',
      rehearsal: false,
      custody: 'software',
      sealed: false,
      shares: null,
    },
  },
  createWebhook: { request: { name: 'mes', url: 'https://mes.example.com/keyroom', topics: ['device'] } },
  createUser: { request: { name: 'custodian-a', roles: ['custodian'] } },
  createToken: { request: { name: 'gateway', roles: ['merchant'], merchant: 'shop', rateLimit: 500 } },
  createMerchant: {
    request: { name: 'shop' },
    answer: { name: 'shop', replay: 'flag', graceDays: 30, quota: null, createdAt },
  },
  reject: { request: { id, reason: 'The check value is not the one on the envelope' } },
  setPolicyControl: { request: { control: 'host-key-backup', on: true } },
  generateKey: { request: { name: 'bdk-a', type: 'bdk-tdes', cryptoperiodDays: 730 } },
  setKeyGrants: { request: { name: 'bdk-a', grants: [{ merchant: 'shop', ksnPrefix: '629949', variants: ['data'] }] } },
  openCeremony: {
    request: { kind: 'enter', name: 'bdk-b', type: 'bdk-tdes', custodians: ['custodian-a', 'custodian-b'] },
  },
  planProfile: { request: { name: 'vending', baud: 9600 } },
  getBatch: {
    request: { name: 'spring' },
    answer: {
      name: 'spring',
      state: 'open',
      reason: null,
      profile: { name: 'vending', version: 1 },
      merchant: 'shop',
      columns: ['terminal_id'],
      scan: null,
      unaccounted: 0,
      warnings: [],
      totals: { listed: 3, provisioned: 1, failed: 0, unfinished: 0, neverSeen: 2, unlisted: 0 },
      approval: id,
      createdBy: 'operator-a',
      createdAt,
      approvedBy: 'admin-b',
      closedAt: null,
    },
  },
  openRun: { request: { id, port: '/dev/ttyUSB0', batch: 'spring' } },
  advanceRun: { request: { id, step: 3, replies: [{ status: 'ok', message: '5E' }, { status: 'silent' }] } },
  listDevices: { request: { batch: 'spring' }, answer: { items: [device], next: null } },
  setDeviceState: {
    request: { serial: 'UIC0001', action: 'quarantine', reason: 'Seal broken' },
    answer: { ...device, state: 'quarantined', reason: 'Seal broken', approval: null },
  },
  decrypt: { request: swipe, answer: masked },
  decryptBatch: { request: { items: [swipe] }, answer: { results: [masked] } },
  reencrypt: { request: { ...swipe, to: 'processor-a', content: 'track2' } },
  searchAudit: { request: { device: 'UIC0001', kind: 'device.key-proven' } },
  createReport: { request: { kind: 'injection-certificate', subject: 'UIC0001', format: 'pdf' } },
};
