import { ArrayContains, Not } from 'typeorm';
import type { Shift } from '#api';
import type { Reader } from '../database/access.js';
import { ShiftRecord } from '../database/entities/shift.entity.js';
import { TokenRecord } from '../database/entities/token.entity.js';
import { columnsOf, findRow, loaded } from '../database/rows.js';
import { preparedRead } from '../database/statements.js';
import { requireLogin, type Caller } from '../http/caller.js';
import { isOn } from '../policy/controls.js';
import { forbidden } from '../problem.js';
import { isPast } from '../time.js';

export type ShiftEnd = Pick<ShiftRecord, 'endsAt'> & { reason: string };

export const notEnded = { state: Not('ended' as const) };

/**
 * When and why a shift ended, or undefined while it lasts. It is worked out from its people's logins each time, so
 * whatever withdraws a login ends the shift in the same commit.
 */
export async function endOf(db: Reader, shift: ShiftRecord): Promise<ShiftEnd | undefined> {
  const { state, operators, logins, since, endsAt, reason } = shift;
  if (state === 'ended') return { endsAt, reason: reason ?? 'It was ended.' };

  // A person may be logged in at the console and at a station. Logging out of either is leaving.
  const sql = `SELECT ${columnsOf(db, TokenRecord)} FROM tokens
    WHERE owner = ANY($1) AND kind = 'login' AND (id = ANY($2) OR revoked_at >= $3) ORDER BY revoked_at`;
  const rows = await preparedRead<object>(db, 'logins of shift', sql, [operators, logins, since]);
  const found = rows.map((row) => loaded(db, TokenRecord, row));
  const left = found.find(({ revokedAt }) => revokedAt !== null && revokedAt < endsAt);
  if (left?.revokedAt) {
    const at = left.revokedAt > since ? left.revokedAt : since;
    return { endsAt: at, reason: `${left.owner} logged out, or their access was changed.` };
  }
  if (isPast(endsAt)) return { endsAt, reason: state === 'open' ? 'Its time was up.' : 'Nobody joined it in time.' };
  const missing = operators.find((_, at) => !found.some(({ id, revokedAt }) => id === logins[at] && !revokedAt));
  return missing === undefined ? undefined : { endsAt: new Date(), reason: `The login of ${missing} has ended.` };
}

/** The shift that this person is on or is waiting with. There is at most one. */
export async function shiftOf(db: Reader, name: string): Promise<ShiftRecord | undefined> {
  const sql = `SELECT ${columnsOf(db, ShiftRecord)} FROM shifts WHERE state <> 'ended' AND $1 = ANY(operators)`;
  for (const row of await preparedRead<object>(db, 'shift of person', sql, [name])) {
    const shift = loaded(db, ShiftRecord, row);
    if (!(await endOf(db, shift))) return shift;
  }
  return undefined;
}

const howToOpen = 'Two people must open a shift: on the Live line page of the console, or with `keyroom shift open`.';

/** The open shift that a new run of this caller belongs to. Refuses if the room's policy wants one and there is none. */
export async function shiftForRun(db: Reader, caller: Caller): Promise<ShiftRecord | undefined> {
  const [required, shift] = await Promise.all([
    isOn(db, 'two-person-injection'),
    caller.kind === 'login' ? shiftOf(db, caller.name) : undefined,
  ]);
  if (shift?.state === 'open') return shift;
  if (!required) return undefined;
  requireLogin(caller, 'A run');
  if (shift) {
    const advice = 'They join on the Live line page of the console, or with `keyroom shift join`.';
    throw forbidden('shift_required', `The shift of ${caller.name} is waiting for a second person. ${advice}`);
  }
  const last = await db.findOne(ShiftRecord, {
    where: { operators: ArrayContains([caller.name]) },
    order: { seq: 'DESC' },
  });
  const why = last && (await endOf(db, last))?.reason;
  const state = why ? `The last shift of ${caller.name} has ended. ${why}` : `${caller.name} is on no shift.`;
  throw forbidden('shift_required', `${state} ${howToOpen}`);
}

/** A run goes on only while the shift in which it began lasts, so that its record names all who were there. */
export async function requireShiftOfRun(db: Reader, caller: Caller, id: string | null): Promise<void> {
  if (id === null) {
    if (!(await isOn(db, 'two-person-injection'))) return;
    throw forbidden('shift_required', `This run began outside a shift, and the room now needs one. ${howToOpen}`);
  }
  requireLogin(caller, 'A run');
  const shift = await findRow(db, ShiftRecord, { id });
  const end = shift && (await endOf(db, shift));
  if (!end && shift?.state === 'open' && shift.operators.includes(caller.name)) return;
  throw forbidden('shift_ended', `The shift has ended. ${end ? `${end.reason} ` : ''}${howToOpen}`);
}

export function shiftView(shift: ShiftRecord, end?: ShiftEnd): Shift {
  const { id, operators, minutes } = shift;
  return {
    id,
    state: end ? 'ended' : shift.state,
    operators,
    minutes,
    openedAt: operators.length > 1 ? shift.since.toISOString() : null,
    endsAt: (end ?? shift).endsAt.toISOString(),
    reason: (end ?? shift).reason,
  };
}
