import { findDestruction } from '../../shipping/views.js';
import { appendix, counted, fact, people, type Content } from '../document.js';
import type { Snapshot } from '../snapshot.js';
import { eventsTable, howToCheck } from './events.js';
import { movedReaders } from './moved-readers.js';

export async function destructionCertificate(snapshot: Snapshot, subject: string): Promise<Content> {
  const { number, count, facts, recordedBy, recordedAt } = await findDestruction(snapshot.db, subject);
  const events = `kind = ANY($2) AND device = ANY(ARRAY(SELECT serial FROM moved_readers WHERE movement = $1))`;
  return {
    title: 'Destruction certificate',
    facts: [
      fact('finding', 'Finding', `${counted(count, 'reader')} recorded as destroyed.`),
      fact('method', 'Method', facts.method ?? null),
      fact('note', 'Note', facts.note ?? null),
      people('recordedBy', 'Recorded by', recordedBy),
      fact('witness', 'Witness', facts.witness ?? null),
      fact('recordedAt', 'Recorded', new Date(recordedAt)),
    ],
    tables: [
      await movedReaders(snapshot, number),
      appendix(await eventsTable(snapshot, events, [number, ['device.destroyed', 'device.retired']])),
    ],
    notes: [
      'Each reader that was on record as a device is retired: Keyroom decrypts no more of its swipes, and never keys ' +
        'it again. The BDKs are not affected. A reader with no model was never keyed here.',
      "The method and the witness's name are as the recorder typed them. The signatures attest to the destruction.",
      howToCheck,
    ],
    signatures: [{ role: 'Recorded by', person: recordedBy }, { role: 'Witnessed by' }],
  };
}
