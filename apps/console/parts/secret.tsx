import { Button, CopyButton, Group, Stack, Text } from '@mantine/core';

/** A secret with a copy button. Key components have no button, since they must be written down. */
export function Secret({ label, value, copy = true }: { label: string; value: string; copy?: boolean }) {
  return (
    <Stack gap={4} role="group" aria-label={label} data-secret>
      <Group justify="space-between">
        <Text size="sm" fw={500}>
          {label}
        </Text>
        {copy && (
          <CopyButton value={value}>
            {(clipboard) => (
              <Button variant="subtle" size="compact-sm" onClick={clipboard.copy}>
                {clipboard.copied ? 'Copied' : 'Copy'}
              </Button>
            )}
          </CopyButton>
        )}
      </Group>
      <pre className="source" translate="no">
        {value}
      </pre>
    </Stack>
  );
}

export const inGroupsOfFour = (text: string) => text.replace(/(.{4})(?=.)/g, '$1 ');
