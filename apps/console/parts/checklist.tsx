import { Button, Group, List, Stack, Text } from '@mantine/core';
import type { ChecklistStep } from '#api';
import { useSession } from '../service/login.js';
import { useAnswer } from '../service/queries.js';
import { Facts, Hint, Section } from './layout.js';
import { useShortcut } from './shortcut.js';

/** Shown until a new production installation has sent out its first batch. */
export function GettingStarted() {
  const { data } = useAnswer('getChecklist', {}, ({ next }) => (next ? 5000 : false));
  if (!data?.next) return null;
  const { steps, next } = data;
  return (
    <Section title="Getting started">
      <NextStep {...next} />
      <details>
        <summary>
          {steps.filter(({ done }) => done).length} of {steps.length} steps are done
        </summary>
        <List type="ordered" size="sm" mt="xs" listStyleType="decimal" withPadding>
          {steps.map(({ name, title, done }) => (
            <List.Item key={name}>{done ? <Hint>{title} (done)</Hint> : title}</List.Item>
          ))}
        </List>
      </details>
    </Section>
  );
}

function NextStep({ title, note, who, people, commands, page, button, presets, onStation }: ChecklistStep) {
  const { me } = useSession();
  const go = useShortcut();
  const mine = people.includes(me.name);
  const typed = <pre className="source">{commands.join('\n')}</pre>;
  return (
    <Stack gap="xs" role="group" aria-label="Next step">
      <Text fw={600}>Next: {title}</Text>
      {note && <Text size="sm">{note}</Text>}
      <Facts
        of={{
          Who: who,
          People: people.join(', ') || null,
          'On the station': onStation ? typed : null,
          // An invited person and a merchant's user cannot see this page, so someone passes the address on.
          Address: page && !mine && !onStation ? location.origin + page : null,
          Button: mine || onStation ? null : button,
          Command: page || onStation ? null : typed,
        }}
      />
      {mine && page && button && (
        <Group>
          <Button onClick={() => go(page, button, presets)}>{button}</Button>
        </Group>
      )}
    </Stack>
  );
}
