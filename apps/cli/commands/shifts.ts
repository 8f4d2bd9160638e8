import type { KeyroomClient, Shift } from '#api';
import { command, group } from '../command.js';
import { call, clientFor, connect, findTarget } from '../connection/connect.js';
import { collect, listing, listOptions } from '../connection/listing.js';
import { Failure } from '../io/failure.js';
import { when } from '../io/layout.js';
import { readSecret } from '../io/prompts.js';
import { integer, text } from '../options.js';

const people = ({ operators }: Shift) => operators.join(' and ');

function outcome(json: Shift) {
  const lines = {
    waiting: [
      `The shift is waiting for a second person, until ${when(json.endsAt)}.`,
      `They join on the Live line page of the console, or with: keyroom shift join ${json.operators[0]}`,
    ],
    open: `${people(json)} are on shift until ${when(json.endsAt)}.`,
    ended: `The shift of ${people(json)} has ended. ${json.reason}`,
  };
  return { json, text: lines[json.state] };
}

/** Logs a second person in at this keyboard. Their login is not saved, so nobody here can act in their name. */
async function secondPerson(name: string): Promise<KeyroomClient> {
  const target = await findTarget({ anonymous: true });
  const password = await readSecret({ label: `Password of ${name}`, variable: 'KEYROOM_PASSWORD' });
  const code = await readSecret({ label: `One-time code of ${name}`, variable: 'KEYROOM_OTP' });
  const { token } = await clientFor(target).call('login', { name, password, code: code.replaceAll(' ', '') });
  return clientFor({ ...target, token });
}

async function theOnly(wanted: (shift: Shift) => boolean, none: string): Promise<Shift> {
  const { items } = await collect({ limit: 1, all: true }, (paging) =>
    call('listShifts', { ...paging, current: 'true' }),
  );
  const [shift, ...others] = items.filter(wanted);
  if (!shift) throw new Failure('unknown_shift', none);
  if (others.length === 0) return shift;
  const names = [shift, ...others].map(people).join(', ');
  throw new Failure('several_shifts', `Several people are waiting: ${names}. Name one: keyroom shift join NAME`);
}

export const shift = group({
  open: command({
    summary: 'Open a shift, which starts when a second person joins it',
    options: {
      with: text('name', 'the second person, who gives their password and one-time code here'),
      minutes: integer('its length, 480 by default; it never outlasts either login', 1, 720),
    },
    async run({ with: name, minutes }) {
      const waiting = await call('openShift', { minutes });
      if (name === undefined) return outcome(waiting);
      const { id } = waiting;
      try {
        return outcome(await (await secondPerson(name)).call('joinShift', { id }));
      } catch (error) {
        await call('endShift', { id }).catch(() => undefined);
        throw error;
      }
    },
  }),

  join: command({
    summary: 'Join the shift that another person has opened',
    args: '[person]',
    options: { as: text('name', 'who joins, if not whoever is logged in here; asks for their password and code') },
    async run({ person, as }) {
      const { id } = await theOnly(
        ({ state, operators }) => state === 'waiting' && (person === undefined || operators.includes(person)),
        `No shift${person === undefined ? '' : ` of ${person}`} is waiting. Open one: keyroom shift open`,
      );
      return outcome(await (await (as === undefined ? connect() : secondPerson(as))).call('joinShift', { id }));
    },
  }),

  end: command({
    summary: "Leave your shift, which ends it; an administrator may end another person's",
    args: '[person]',
    async run({ person }) {
      const name = person ?? (await call('whoAmI', {})).name;
      const { id } = await theOnly(({ operators }) => operators.includes(name), `${name} is on no shift.`);
      return outcome(await call('endShift', { id }));
    },
  }),

  list: command({
    summary: 'List shifts, newest first',
    options: listOptions,
    run: (listLimit) =>
      listing(listLimit, (paging) => call('listShifts', paging), 'No shifts.', {
        operators: (row) => row.operators,
        state: (row) => row.state,
        opened: (row) => when(row.openedAt),
        end: (row) => when(row.endsAt),
        reason: (row) => row.reason,
      }),
  }),
});
