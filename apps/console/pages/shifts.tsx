import type { Shift } from '#api';
import { Action } from '../parts/dialog.js';
import { Field } from '../parts/fields.js';
import { Hint, Notice, Section } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { DataTable } from '../parts/table.js';
import { State, time } from '../parts/values.js';
import { useSession } from '../service/login.js';
import { useAnswer } from '../service/queries.js';

const people = ({ operators }: Shift) => operators.join(' and ');

export function Shifts() {
  const { me } = useSession();
  const query = useAnswer('listShifts', { current: 'true' }, () => 3000);
  const controls = useAnswer('getPolicy', {}).data?.controls;
  const required = controls?.some(({ name, on }) => on && name === 'two-person-injection');
  const free = query.data?.items.every(({ operators }) => !operators.includes(me.name)) ?? false;
  return (
    <Section title="Shifts" actions={free && <Open />}>
      <QueryState query={query}>
        {({ items }) => (
          <>
            {required && !items.some(({ state }) => state === 'open') && (
              <Notice tone="warn">No reader can be keyed until one person opens a shift and another joins it.</Notice>
            )}
            {items.length === 0 ? (
              !required && <Hint>No shift is open. A shift puts two people on the record of each run.</Hint>
            ) : (
              <DataTable
                label="Shifts"
                empty="No shift is open."
                rows={items}
                columns={{
                  People: (shift) => people(shift) + (shift.state === 'waiting' ? ', waiting for a second person' : ''),
                  State: ({ state }) => <State of={state} />,
                  Since: ({ openedAt }) => time(openedAt),
                  Until: ({ endsAt }) => time(endsAt),
                }}
                actions={(shift) => (
                  <>
                    {free && shift.state === 'waiting' && <Join {...shift} />}
                    <End {...shift} />
                  </>
                )}
              />
            )}
          </>
        )}
      </QueryState>
    </Section>
  );
}

function Open() {
  return (
    <Action route="openShift" label="Open shift" input={(form) => ({ minutes: form.number('minutes') })}>
      <Hint>
        A second person must join within ten minutes, from their own browser. Stay logged in: logging out ends the
        shift.
      </Hint>
      <Field
        name="minutes"
        label="Length in minutes"
        description="It ends sooner if either person's login does."
        type="number"
        min={1}
        max={720}
        defaultValue={480}
      />
    </Action>
  );
}

function Join(shift: Shift) {
  return (
    <Action
      route="joinShift"
      label="Join"
      title={`Join the shift of ${people(shift)}`}
      look="row"
      input={() => ({ id: shift.id })}
    >
      <Hint>
        Your name goes on the record of every reader that is keyed in this shift, for up to {shift.minutes} minutes.
        Leave the shift when you leave the bench.
      </Hint>
    </Action>
  );
}

function End(shift: Shift) {
  const { me } = useSession();
  const mine = shift.operators.includes(me.name);
  if (!mine && !me.roles.includes('administrator')) return null;
  const label = mine ? 'Leave' : 'End';
  return (
    <Action
      route="endShift"
      label={label}
      title={`${label} the shift of ${people(shift)}`}
      look="row"
      danger
      input={() => ({ id: shift.id })}
    >
      <Hint>This ends the shift. A reader that is being keyed is finished once the line goes on.</Hint>
    </Action>
  );
}
