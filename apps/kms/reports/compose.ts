import type { ReportKind } from '#api';
import { readHead } from '../audit/reading.js';
import type { Period, ReportRecord } from '../database/entities/report.entity.js';
import { fact, people, type Content, type ReportDocument } from './document.js';
import { readFacility } from './facility.js';
import { accessReview } from './kinds/access-review.js';
import { batchCertificates } from './kinds/batch-certificates.js';
import { batchLabels } from './kinds/batch-labels.js';
import { batchReconciliation } from './kinds/batch-reconciliation.js';
import { ceremonyForm } from './kinds/ceremony-form.js';
import { controls } from './kinds/controls.js';
import { decryptionUse } from './kinds/decryption-use.js';
import { destructionCertificate } from './kinds/destruction-certificate.js';
import { injectionCertificate } from './kinds/injection-certificate.js';
import { keyExposure } from './kinds/key-exposure.js';
import { keyInventory } from './kinds/key-inventory.js';
import { packingList } from './kinds/packing-list.js';
import { processorFile } from './kinds/processor-file.js';
import type { Room } from './room.js';
import type { Snapshot } from './snapshot.js';
import { verificationReach } from './trail.js';

type Kind = (snapshot: Snapshot, subject: string, period: Period, room: Room) => Promise<Content>;

const kinds: Record<ReportKind, Kind> = {
  'injection-certificate': injectionCertificate,
  'batch-certificates': batchCertificates,
  'ceremony-form': ceremonyForm,
  'access-review': accessReview,
  'batch-reconciliation': batchReconciliation,
  'key-inventory': (snapshot, _subject, _period, room) => keyInventory(snapshot, room),
  'key-exposure': keyExposure,
  'decryption-use': decryptionUse,
  controls: (snapshot, _subject, _period, room) => controls(snapshot, room),
  'processor-file': (snapshot, batch, _period, room) => processorFile(snapshot, batch, room),
  'batch-labels': (snapshot, batch, _period, room) => batchLabels(snapshot, batch, room),
  'packing-list': packingList,
  'destruction-certificate': destructionCertificate,
};

export async function compose(
  snapshot: Snapshot,
  { id, kind, subject, period, requestedBy }: ReportRecord,
  room: Room,
): Promise<ReportDocument> {
  const installation = await snapshot.one<{ id: string; now: Date }>('SELECT id, now() FROM installation');
  const head = await readHead(snapshot.db);
  const facility = await readFacility(snapshot.db);
  const { environment } = room;
  const reach = await verificationReach(snapshot);
  const content = await kinds[kind](snapshot, subject ?? '', period, room);
  return {
    ...content,
    facts: [...(reach.sound === false ? [fact('warning', 'Warning', reach.statement)] : []), ...content.facts],
    tables: content.tables.toSorted((a, b) => Number(a.appendix ?? false) - Number(b.appendix ?? false)),
    signatures: content.signatures ?? [{ role: 'Prepared by', person: requestedBy }, { role: 'Reviewed by' }],
    id,
    kind,
    subject,
    environment,
    facility: facility.name,
    fullNames: new Map(facility.people.map(({ name, fullName }) => [name, fullName])),
    madeAt: installation.now,
    origin: [
      fact('report', 'Report ID', id),
      fact('madeAt', 'Records as of', installation.now),
      people('requestedBy', 'Requested by', requestedBy),
      fact('installation', 'Installation', installation.id),
      fact('environment', 'Environment', environment),
      fact('trailEvents', 'Last event on the trail', head.seq),
      fact('trailHash', "That event's hash", head.hash),
      fact('trailVerification', 'Verification', reach.statement),
    ],
  };
}
