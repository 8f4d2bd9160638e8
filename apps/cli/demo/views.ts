import type { Verification } from '#api';
import { count, table } from '../io/layout.js';
import type { ReaderReport } from './line.js';

export const readerTable = (reports: ReaderReport[]) =>
  table(reports, {
    reader: (row) => row.serial,
    outcome: (row) => row.outcome,
    ksn: (row) => row.card?.ksn,
    'swipe decrypted to': (row) => row.card?.maskedPan ?? row.trouble,
  });

export function summary(reports: ReaderReport[], { ok, events }: Verification) {
  const provisioned = reports.filter(({ outcome }) => outcome === 'provisioned').length;
  const decrypted = reports.filter(({ card }) => card).length;
  return {
    totals: { provisioned, decrypted, auditVerified: ok, events },
    sentence:
      `${count(provisioned, 'reader')} provisioned, ${count(decrypted, 'swipe')} decrypted, ` +
      (ok ? `and a trail of ${count(events, 'event')} verified.` : 'and a trail that does not verify.'),
  };
}

export function troubleIn(devices: { serial: string; trouble?: string }[], { ok, firstBad }: Verification): string[] {
  const trouble = devices.flatMap(({ serial, trouble }) => (trouble ? `${serial}: ${trouble}` : []));
  return ok ? trouble : [...trouble, `The trail does not verify at event ${firstBad?.seq}: ${firstBad?.reason}`];
}
