import { Button, Group, Loader, Stack } from '@mantine/core';
import type { UseQueryResult } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import { ApiError } from '#api';
import { Hint, Notice } from './layout.js';

export function Failure({ error }: { error: Error }) {
  const requestId = error instanceof ApiError && error.status >= 500 && error.problem.requestId;
  return (
    <Notice tone="bad">
      {error.message}
      {requestId && ` (request ${requestId})`}
    </Notice>
  );
}

export function Loading() {
  return (
    <Group role="status" justify="center" gap="xs" p="xl" data-loading>
      <Loader size="xs" />
      <Hint>Loading…</Hint>
    </Group>
  );
}

const isPermanent = (error: Error) => error instanceof ApiError && [400, 404, 422].includes(error.status);

/** What was last fetched stays in view under an error, so that a short outage does not blank a page. */
export function QueryState<Data>({
  query,
  children,
}: {
  query: UseQueryResult<Data>;
  children: (data: Data) => ReactNode;
}) {
  if (query.isPending) return <Loading />;
  return (
    <>
      {query.error && (
        <Stack gap="xs" align="flex-start" mb="sm">
          <Failure error={query.error} />
          {!isPermanent(query.error) && (
            <Button variant="default" size="xs" onClick={() => void query.refetch()}>
              Try again
            </Button>
          )}
        </Stack>
      )}
      {query.data !== undefined && children(query.data)}
    </>
  );
}
