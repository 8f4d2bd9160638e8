import { List, Text } from '@mantine/core';
import { Link } from 'react-router';
import { useAnswer } from '../service/queries.js';
import { Hint, Section } from './layout.js';

/** Shown until a new production installation is at work. */
export function GettingStarted() {
  const { data } = useAnswer('getChecklist', {}, ({ next }) => (next ? 10_000 : false));
  if (!data?.next) return null;
  const { steps, next } = data;
  return (
    <Section title="Getting started">
      <Text fw={600}>Next: {next.page ? <Link to={next.page}>{next.title}</Link> : next.title}</Text>
      {next.note && <Text size="sm">{next.note}</Text>}
      <Text size="sm">Who: {next.who}</Text>
      {next.commands.map((command) => (
        <Text key={command} size="sm" ff="monospace" style={{ overflowWrap: 'anywhere' }}>
          {command}
        </Text>
      ))}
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
