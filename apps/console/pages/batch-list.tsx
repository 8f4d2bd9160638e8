import { Button, Group, Title } from '@mantine/core';
import { routes, type Approval, type BatchLine } from '#api';
import { PagedTable } from '../parts/table.js';
import { download } from '../service/files.js';

type Line = { values: BatchLine['values'] };
export const valueColumns = (names: string[]) =>
  names.map((name): [string, (line: Line) => string | undefined] => [name, (line) => line.values[name]]);

/** The readers that a waiting batch would admit. */
export function BatchList({ subject: name, content }: Approval) {
  const save = () => download(routes.exportBatchList.path.replace(':name', name), `${name}.jsonl`);
  return (
    <>
      <Group justify="space-between">
        <Title order={3}>The whole list</Title>
        <Button variant="default" size="xs" onClick={save}>
          Download the list
        </Button>
      </Group>
      <PagedTable
        route="listBatchLines"
        input={{ name }}
        label="The whole list"
        empty="The list is empty."
        columns={[
          ['Serial', (line) => line.serial],
          ['Row', (line) => line.row],
          ...valueColumns(content.columns as string[]),
        ]}
      />
    </>
  );
}
