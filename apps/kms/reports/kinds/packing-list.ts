import type { Carton } from '#api';
import { findCarton } from '../../shipping/views.js';
import { fact, people, type Content } from '../document.js';
import type { Snapshot } from '../snapshot.js';
import { movedReaders } from './moved-readers.js';

const voidBecause: Partial<Record<Carton['state'], string>> = {
  unpacked: 'This carton was unpacked. Do not send this list with any readers.',
  lost: 'This carton is on record as lost.',
};

export async function packingList(snapshot: Snapshot, name: string): Promise<Content> {
  const { state, merchant, sealNumber, packing, shipment } = await findCarton(snapshot.db, name);
  const { place = null, carrier = null, tracking = null } = shipment?.facts ?? {};
  const warning = voidBecause[state];
  return {
    title: 'Packing list',
    facts: [
      ...(warning ? [fact('void', 'Void', warning)] : []),
      fact('carton', 'Carton', name),
      fact('sealNumber', 'Seal number', sealNumber),
      fact('count', 'Readers', packing.count),
      fact('merchant', 'Merchant', merchant),
      people('packedBy', 'Packed by', packing.recordedBy),
      fact('packedAt', 'Packed', new Date(packing.recordedAt)),
      fact('note', 'Note', packing.facts.note ?? null),
      fact('state', 'State', state),
      fact('shippedTo', 'Shipped to', place),
      fact('carrier', 'Carrier', carrier),
      fact('tracking', 'Tracking number', tracking),
      people('shippedBy', 'Shipped by', shipment?.recordedBy ?? null),
      fact('shippedAt', 'Shipped', shipment && new Date(shipment.recordedAt)),
    ],
    tables: [await movedReaders(snapshot, packing.number)],
    notes: [
      'Before you open the carton, check that its seal is whole and has the number above. Then check each serial. ' +
        'If anything differs, use none of the readers and tell the sender.',
      'The keys are those that each reader held when it was packed. A KSN and a check value are not secret.',
    ],
    signatures: [{ role: 'Packed by', person: packing.recordedBy }, { role: 'Checked by' }, { role: 'Received by' }],
  };
}
