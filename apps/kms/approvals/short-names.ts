/**
 * A short name is a row's number and two words that come from its ID. The number makes it unique. The words are a check:
 * a number that is misheard, or used again after a restore, names the wrong row only one time in 256.
 */
import type { Reader } from '../database/access.js';
import { ApprovalRecord } from '../database/entities/approval.entity.js';
import { CeremonyRecord } from '../database/entities/ceremony.entity.js';
import { notFound } from '../problem.js';

interface Numbered {
  id: string;
  seq: number;
}

/** One for each hex digit. Names that people hold depend on this order. */
const words = 'bravo delta echo golf hotel india kilo lima mike oscar papa romeo sierra tango victor zulu'.split(' ');

const tables = { approval: ApprovalRecord, ceremony: CeremonyRecord };

export const shortNameOf = ({ id, seq }: Numbered) =>
  [seq, ...[...id.slice(0, 2)].map((digit) => words[parseInt(digit, 16)])].join('-');

const uuid = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

/** The ID that an ID or a short name stands for. Refuses a short name that no row has. */
export async function idOf(db: Reader, thing: keyof typeof tables, given: string): Promise<string> {
  if (uuid.test(given)) return given.toLowerCase();
  const [, seq] = /^(\d{1,9})-/.exec(given) ?? [];
  const row = seq ? await db.findOneBy<Numbered>(tables[thing], { seq: Number(seq) }) : null;
  if (!row || shortNameOf(row) !== given.toLowerCase()) throw notFound(thing, given);
  return row.id;
}
