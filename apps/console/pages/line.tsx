import { Group, Paper, Progress, SimpleGrid, Stack, Text } from '@mantine/core';
import type { LineStation, Run } from '#api';
import { Hint, Notice, Page, Section } from '../parts/layout.js';
import { Loading } from '../parts/query-state.js';
import { DataTable, PagedTable } from '../parts/table.js';
import { ref, State, time } from '../parts/values.js';
import { useLine, useLineStations } from '../service/line.js';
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
              result
                ? result.code === 'ok'
                  ? [...(result.alreadyDone ? ['Already done.'] : []), ...result.warnings].join(' ')
                  : result.message
                : title,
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

/** The longest that a live run stays at one step: a pad may be waited for for three minutes. */
const longestStepMs = 200_000;

/** The start of a station in which a run was made. A program that drives runs itself need not report, and has none. */
function stationOf(run: Run, stations: LineStation[]): LineStation | undefined {
  const earlier = stations
    .filter(({ name, batch, startedAt }) => name === run.station && batch === run.batch && startedAt <= run.startedAt)
    .sort((a, b) => b.startedAt.localeCompare(a.startedAt));
  return earlier.find(({ connected, seenAt }) => connected || seenAt >= run.startedAt) ?? earlier[0];
}

/** The connected stations, and the newest run on each of their ports, unless its reader has since moved to another. */
export function Ports({ batch }: { batch?: string }) {
  const { runs, link } = useLine(batch);
  const { data, dataUpdatedAt } = useLineStations();
  const stations = data?.stations.filter((station) => batch === undefined || station.batch === batch) ?? [];
  const connected = stations.filter((station) => station.connected);

  const newest = new Map(runs.toReversed().map((run) => [`${run.station} · ${run.port}`, run]));
  const moved = (run: Run) => run.serial !== null && runs.find(({ serial }) => serial === run.serial) !== run;
  const isCurrent = (run: Run) =>
    stationOf(run, stations)?.connected ?? (!run.result && dataUpdatedAt - Date.parse(run.updatedAt) < longestStepMs);
  const ports = [...newest]
    .filter(([, run]) => data && isCurrent(run) && (!run.result || !moved(run)))
    .sort(([a], [b]) => a.localeCompare(b, 'en', { numeric: true }));
  const withdrawn = new Map(
    connected.flatMap((station) => station.withdrawn.map(({ serial, state }) => [serial, state])),
  );

  const loading = link === 'connecting' || (link === 'live' && !data);
  const working = ports.some(([, run]) => !run.result) || connected.some(({ paused }) => paused === null);
  const state = link !== 'live' ? link : working ? 'live' : connected.length > 0 ? 'paused' : 'idle';
  return (
    <Section title="Stations and ports" actions={!loading && <State of={state} />}>
      {link === 'reconnecting' && (
        <Notice tone="warn">The connection was lost, so this may be out of date. Trying again.</Notice>
      )}
      {loading && <Loading />}
      {!loading && state === 'idle' && (
        <Hint>
          No station is connected. Start one with{' '}
          <code>keyroom station run --batch {batch ?? 'NAME'} --reader PORT</code>.
        </Hint>
      )}
      {connected.length > 0 && (
        <DataTable
          label="Connected stations"
          empty="No station is connected."
          rows={connected.toSorted((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }))}
          columns={{
            Station: ({ name }) => name,
            Batch: (station) => ref('batch', station.batch),
            Operators: ({ operators }) => operators.join(', '),
            Since: ({ startedAt }) => time(startedAt),
            State: ({ paused }) => (paused === null ? 'Connected' : `Paused. ${paused}`),
          }}
        />
      )}
      <SimpleGrid cols={{ base: 1, xs: 2, md: 3, lg: 4 }} spacing="sm">
        {ports.map(([port, run]) => (
          <Port key={port} port={port} run={run} withdrawn={withdrawn.get(run.serial ?? '')} />
        ))}
      </SimpleGrid>
    </Section>
  );
}

/** `withdrawn` is the state of a reader that has been quarantined or retired, which counts for more than its run. */
function Port({ port, run, withdrawn }: { port: string; run: Run; withdrawn?: string }) {
  const { result } = run;
  const good = result?.code === 'ok' && !withdrawn;
  const color = good ? 'var(--good)' : result || withdrawn ? 'red' : 'blue';
  const note = withdrawn
    ? `It is ${withdrawn}. Set it aside.`
    : good
      ? result.alreadyDone && 'Already done.'
      : (result?.message ?? run.title);
  return (
    <Paper withBorder p="sm" role="group" aria-label={port}>
      <Stack gap={6}>
        <Group justify="space-between" gap={4}>
          <Text size="sm" fw={600}>
            <Reader {...run} />
          </Text>
          <State of={withdrawn ?? result?.outcome ?? 'running'} />
        </Group>
        <Progress aria-label="Progress" size="sm" color={color} value={result ? 100 : Math.round(run.progress * 100)} />
        {note && <Text size="sm">{note}</Text>}
        <Text size="xs" c="dimmed">
          {port}
          <br />
          {time(run.updatedAt)}
        </Text>
      </Stack>
    </Paper>
  );
}
