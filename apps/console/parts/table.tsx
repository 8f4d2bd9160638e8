import { Button, Group, Table, Text, VisuallyHidden } from '@mantine/core';
import { keepPreviousData, useQuery } from '@tanstack/react-query';
import { useState, type ReactNode } from 'react';
import type { Page, RequestOf } from '#api';
import { call, type ListName, type RowOf } from '../service/queries.js';
import { Hint } from './layout.js';
import { QueryState } from './query-state.js';
import { isName } from './values.js';

type Cell<Row> = (row: Row) => ReactNode;

interface TableProps<Row> {
  label: string;
  columns: Record<string, Cell<Row>> | (readonly [string, Cell<Row>])[];
  actions?: Cell<Row>;
  empty: string;
}

export function DataTable<Row>({ label, columns, actions, empty, rows }: TableProps<Row> & { rows: Row[] }) {
  if (rows.length === 0)
    return (
      <Text size="sm" c="dimmed" ta="center" py="lg">
        {empty}
      </Text>
    );
  const cells = Array.isArray(columns) ? columns : Object.entries(columns);
  return (
    <div className="table" role="group" aria-label={label} tabIndex={0}>
      <Table aria-label={label} highlightOnHover>
        <Table.Thead>
          <Table.Tr>
            {cells.map(([heading], column) => (
              <Table.Th key={column} scope="col">
                {heading}
              </Table.Th>
            ))}
            {actions && (
              <Table.Th scope="col" pos="relative">
                <VisuallyHidden>Actions</VisuallyHidden>
              </Table.Th>
            )}
          </Table.Tr>
        </Table.Thead>
        <Table.Tbody>
          {rows.map((row, index) => (
            <Table.Tr key={index}>
              {cells.map(([heading, cell], column) => (
                <Table.Td key={column} data-heading={heading}>
                  <Value>{cell(row)}</Value>
                </Table.Td>
              ))}
              {actions && (
                <Table.Td>
                  <Group gap={4} justify="flex-end" wrap="nowrap">
                    {actions(row)}
                  </Group>
                </Table.Td>
              )}
            </Table.Tr>
          ))}
        </Table.Tbody>
      </Table>
    </div>
  );
}

/** A browser would break a name at its dashes. */
function Value({ children }: { children: ReactNode }) {
  if (!children && children !== 0) return null;
  return <div className={typeof children === 'string' && isName(children) ? 'name' : undefined}>{children}</div>;
}

interface PagedProps<Name extends ListName> extends TableProps<RowOf<Name>> {
  route: Name;
  input: RequestOf<Name>;
  /** Milliseconds between fetches, or false for no polling. */
  poll?: (rows: RowOf<Name>[]) => number | false;
}

const pageSize = 25;

/** A list route, a page at a time. Another input starts again from the first page. */
export function PagedTable<Name extends ListName>(props: PagedProps<Name>) {
  return <Pages key={JSON.stringify(props.input)} {...props} />;
}

function Pages<Name extends ListName>({ route, input, poll, ...table }: PagedProps<Name>) {
  const [cursors, setCursors] = useState<string[]>([]);
  const request = { ...input, limit: pageSize, cursor: cursors.at(-1) };
  const query = useQuery<Page<RowOf<Name>>>({
    queryKey: [route, request],
    queryFn: () => call(route, request),
    placeholderData: keepPreviousData,
    refetchInterval: ({ state }) => (state.data && poll ? poll(state.data.items) : false),
  });
  const turn = (to: string[]) => query.isPlaceholderData || setCursors(to);
  return (
    <QueryState query={query}>
      {({ items, next }) => (
        <>
          <DataTable {...table} rows={items} />
          {(next !== null || cursors.length > 0) && (
            <Group justify="flex-end" gap="xs">
              <Hint>Page {cursors.length + 1}</Hint>
              <Button
                variant="default"
                size="xs"
                disabled={cursors.length === 0}
                onClick={() => turn(cursors.slice(0, -1))}
              >
                Previous
              </Button>
              <Button
                variant="default"
                size="xs"
                disabled={next === null}
                onClick={() => next && turn([...cursors, next])}
              >
                Next
              </Button>
            </Group>
          )}
        </>
      )}
    </QueryState>
  );
}
