import { Progress, Text } from '@mantine/core';
import type { Status } from '#api';
import { HiddenField } from '../parts/fields.js';
import { Form } from '../parts/form.js';
import { Hint, Notice } from '../parts/layout.js';
import { refresh } from '../service/queries.js';
import { Frame } from './frame.js';

export function UnsealPage({ status }: { status: Status }) {
  const { shares } = status;
  return (
    <Frame title="Unseal" status={status}>
      <Hint>This server is sealed: it cannot use any key, and nobody can log in.</Hint>
      {shares ? (
        <>
          <Text size="sm" role="status">
            {shares.given} of the {shares.threshold} shares needed have been given.
          </Text>
          <Progress aria-label="Shares given" value={(100 * shares.given) / shares.threshold} />
          <Form
            route="unseal"
            submit="Give share"
            input={(form) => ({ share: form.text('share') })}
            onDone={() => void refresh()}
          >
            <HiddenField
              name="share"
              label="Your share"
              description="Each custodian gives one, here or from another browser."
              autoFocus
            />
          </Form>
        </>
      ) : (
        <Notice tone="warn">
          It opens without shares. Check that its PKCS#11 token or master key is in reach, and restart it.
        </Notice>
      )}
    </Frame>
  );
}
