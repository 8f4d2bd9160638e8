import { reportFormatsOf, type ReportFormat, type ReportKind } from '#api';
import type { EventInput } from '../audit/change.js';
import { findBatch } from '../batches/lines.js';
import type { Reader } from '../database/access.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import type { Period } from '../database/entities/report.entity.js';
import { findCeremony } from '../keys/ceremonies.js';
import { findMerchant } from '../merchants/merchants.js';
import { conflict, invalid, notFound } from '../problem.js';
import { findCarton, findDestruction } from '../shipping/views.js';

/** The members by which a search of the trail finds a report's events. */
export type About = Pick<EventInput, 'device' | 'batch' | 'key' | 'merchant'>;

interface Subject {
  noun: string;
  optional?: true;
  find(db: Reader, name: string): Promise<About>;
}

const batch: Subject = {
  noun: "a batch's name",
  async find(db, name) {
    if ((await findBatch(db, name)).state === 'importing') {
      throw conflict('batch_importing', `The manifest of ${name} is still being read. Ask again in a moment.`);
    }
    return { batch: name };
  },
};

const subjects: Partial<Record<ReportKind, Subject>> = {
  'injection-certificate': {
    noun: "a device's serial",
    async find(db, serial) {
      if (!(await db.existsBy(DeviceRecord, { serial }))) throw notFound('device', serial);
      return { device: serial };
    },
  },
  'batch-certificates': batch,
  'batch-reconciliation': batch,
  'processor-file': batch,
  'batch-labels': batch,
  'packing-list': {
    noun: "a carton's name",
    find: async (db, name) => ({ merchant: (await findCarton(db, name)).merchant }),
  },
  'destruction-certificate': {
    noun: "a destruction's number",
    find: (db, number) => findDestruction(db, number).then(() => ({})),
  },
  'ceremony-form': {
    noun: "a ceremony's short name or ID",
    async find(db, name) {
      await findCeremony(db, name);
      return {};
    },
  },
  'key-exposure': {
    noun: "a key's name",
    async find(db, name) {
      const key = await db.findOneBy(KeyRecord, { name });
      if (!key) throw notFound('key', name);
      return { key: { name, kcv: key.kcv } };
    },
  },
  'decryption-use': {
    noun: "a merchant's name",
    optional: true,
    find: async (db, name) => ({ merchant: (await findMerchant(db, name)).name }),
  },
};

export async function findSubject(db: Reader, kind: ReportKind, name: string | undefined): Promise<About> {
  const subject = subjects[kind];
  if (name !== undefined) {
    if (subject) return subject.find(db, name);
    throw invalid('unexpected_subject', `The ${kind} report covers the whole installation. Leave the subject out.`);
  }
  if (subject && !subject.optional) {
    throw invalid('subject_required', `The ${kind} report needs ${subject.noun} as its subject.`);
  }
  return {};
}

export function checkPeriod(kind: ReportKind, { from, to }: Period): void {
  if (kind !== 'decryption-use' && (from ?? to) !== undefined) {
    throw invalid('unexpected_period', 'Only the decryption-use report takes a period. Leave `from` and `to` out.');
  }
  if (from && to && new Date(from) >= new Date(to)) throw invalid('empty_period', '`from` must be before `to`.');
}

export function checkFormat(kind: ReportKind, format: ReportFormat): void {
  const formats = reportFormatsOf(kind);
  if (!formats.includes(format)) {
    throw invalid(
      'unsupported_format',
      `The ${kind} report does not come as ${format}. Ask for ${formats.join(' or ')}.`,
    );
  }
}
