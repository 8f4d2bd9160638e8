import { Group, Paper, Progress, SimpleGrid, Stack, Text } from '@mantine/core';
import type { Run } from '#api';
import { Hint, Notice, Page, Section } from '../parts/layout.js';
import { Loading } from '../parts/query-state.js';
import { PagedTable } from '../parts/table.js';
import { ref, State, time } from '../parts/values.js';
import { useLine } from '../service/line.js';
import { Shifts } from './shifts.js';

export function LinePage() {
  return (
    <Page title="Live line" about="The reader on each station's ports, as it is provisioned.">
      <Shifts />
      <Ports />
      <Section title="Runs">
        <PagedTable
          route="listRuns"
          input={{}}
          poll={() => 3000}
          label="Runs"
          empty="No reader has been plugged in yet."
          columns={{
            Started: (run) => time(run.startedAt),
            Reader: (run) => <Reader {...run} />,
            Batch: (run) => ref('batch', run.batch),
            Station: (run) => run.station,
            Operators: (run) => run.operators.join(', '),
            Result: (run) => <State of={run.result?.outcome ?? 'running'} />,
            Note: ({ result, title }) =>
              result ? (result.code === 'ok' ? result.warnings.join(' ') : result.message) : title,
          }}
        />
      </Section>
    </Page>
  );
}

/** A refused reader may have no record to open. */
function Reader({ serial, result }: Run) {
  if (serial === null) return 'Not identified';
  return result?.outcome === 'provisioned' || result?.outcome === 'failed' ? ref('device', serial) : serial;
}

/** The newest run on each port, unless its reader has since been plugged into another. */
export function Ports({ batch }: { batch?: string }) {
  const { runs, link } = useLine(batch);
  const newest = new Map(runs.toReversed().map((run) => [`${run.station} · ${run.port}`, run]));
  const moved = (run: Run) => run.serial !== null && runs.find(({ serial }) => serial === run.serial) !== run;
  const ports = [...newest]
    .filter(([, run]) => !run.result || !moved(run))
    .sort(([a], [b]) => a.localeCompare(b, 'en', { numeric: true }));
  return (
    <Section title="Ports" actions={<State of={link} />}>
      {link === 'reconnecting' && (
        <Notice tone="warn">The connection was lost, so this may be out of date. Trying again.</Notice>
      )}
      {link === 'connecting' && <Loading />}
      {link === 'live' && ports.length === 0 && (
        <Hint>
          No station has reported yet. Start one with{' '}
          <code>keyroom station run --batch {batch ?? 'NAME'} --reader PORT</code>.
        </Hint>
      )}
      <SimpleGrid cols={{ base: 1, xs: 2, md: 3, lg: 4 }} spacing="sm">
        {ports.map(([port, run]) => (
          <Port key={port} port={port} run={run} />
        ))}
      </SimpleGrid>
    </Section>
  );
}

function Port({ port, run }: { port: string; run: Run }) {
  const { result } = run;
  const color = !result ? 'blue' : result.code === 'ok' ? 'var(--good)' : 'red';
  return (
    <Paper withBorder p="sm" role="group" aria-label={port}>
      <Stack gap={6}>
        <Group justify="space-between" gap={4}>
          <Text size="sm" fw={600}>
            <Reader {...run} />
          </Text>
          <State of={result?.outcome ?? 'running'} />
        </Group>
        <Progress aria-label="Progress" size="sm" color={color} value={result ? 100 : Math.round(run.progress * 100)} />
        {result?.code !== 'ok' && <Text size="sm">{result?.message ?? run.title}</Text>}
        <Text size="xs" c="dimmed">
          {port}
          <br />
          {time(run.updatedAt)}
        </Text>
      </Stack>
    </Paper>
  );
}
