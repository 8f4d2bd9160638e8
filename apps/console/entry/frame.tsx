import { Group, Paper, Stack, Text, Title } from '@mantine/core';
import { useDocumentTitle } from '@mantine/hooks';
import type { ReactNode } from 'react';
import type { Status } from '#api';
import icon from '../icon.svg';

export function Brand({ status }: { status?: Status }) {
  return (
    <Group gap="xs" wrap="nowrap">
      <img src={icon} alt="" width={26} height={26} />
      <Text fw={700} size="lg" flex="none" visibleFrom="xs">
        Keyroom
      </Text>
      {status?.environment === 'test' && (
        <span className="tag" data-tone="warn">
          TEST · not for live keys
        </span>
      )}
      {status?.rehearsal && (
        <span className="tag" data-tone="warn">
          REHEARSAL · no live keys
        </span>
      )}
      {status?.environment === 'production' && !status.rehearsal && (
        <span className="tag" data-tone="production">
          PRODUCTION
        </span>
      )}
    </Group>
  );
}

/** The frame of the pages that need no login. */
export function Frame({ title, status, children }: { title: string; status?: Status; children: ReactNode }) {
  useDocumentTitle(`${title} · Keyroom`);
  return (
    <Stack component="main" maw={460} mx="auto" px="md" py="10vh">
      <Brand status={status} />
      <Paper withBorder p="xl">
        <Stack>
          <Title>{title}</Title>
          {children}
        </Stack>
      </Paper>
    </Stack>
  );
}
