import { lastVerification } from '../audit/last-verification.js';
import { readHead } from '../audit/reading.js';
import { counted } from './document.js';
import type { Snapshot } from './snapshot.js';

/** An escaped NUL or half of a surrogate pair. One of them anywhere stops PostgreSQL from reading a JSON document. */
const unreadableEscape = String.raw`(?<!\\)((?:\\\\)*)\\u(?:0000|d[89a-f][0-9a-f]{2})`;

/**
 * Reports select from this, never from `audit_events`: it holds only the positions that verification walks, from 1 to
 * the head. Decryptions are stored elsewhere. `members` is the detail as JSON. `seq + 0` keeps the planner from choosing the primary key for the range.
 */
export const trailEvents = String.raw`(
  SELECT *, (CASE WHEN strpos(detail, '\u') = 0 THEN detail
                  ELSE regexp_replace(detail, '${unreadableEscape}', '\1?', 'g') END)::json AS members
  FROM audit_events WHERE seq + 0 > 0 AND seq + 0 <= (SELECT seq FROM audit_head))`;

/** How far the last verification reached. */
export interface Reach {
  time: Date | null;
  sound: boolean | null;
  /** Events 1 to this were found sound. */
  events: number;
  /** How many the trail holds after those. */
  later: number;
  statement: string;
}

export async function verificationReach({ db, auditKeys }: Snapshot): Promise<Reach> {
  const { seq: head } = await readHead(db);
  // A trail that has been tampered with may take no more events, so the verdict is read from beside it.
  const last = await lastVerification(db, auditKeys);
  if (!last) {
    const statement = `The trail holds ${counted(head, 'event')}, and has never been verified.`;
    return { time: null, sound: null, events: 0, later: head, statement };
  }
  const { ok, events, firstBad } = last;
  const reach = { time: new Date(last.time), sound: ok && events <= head, events, later: Math.max(0, head - events) };
  const found = `The last verification covered ${events.toLocaleString('en-US')} of the trail's ${counted(head, 'event')}`;
  if (!ok) {
    const where = firstBad ? ` at event ${firstBad.seq}: ${firstBad.reason}` : '';
    return { ...reach, statement: `THE TRAIL FAILED ITS LAST VERIFICATION${where}. Do not rely on this report.` };
  }
  if (events > head) return { ...reach, statement: `EVENTS ARE MISSING. ${found}. Do not rely on this report.` };
  const rest = counted(reach.later, 'later event has', 'later events have');
  const once = 'The hourly verification reads each event once; "keyroom audit verify" reads them all again.';
  return { ...reach, statement: `${found}, and found those sound. ${rest} not been verified. ${once}` };
}
