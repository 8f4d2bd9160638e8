import type { ReactNode } from 'react';
import type { AnswerOf } from '#api';
import example from '../../../examples/production-profile.yaml?raw';
import { Action } from '../parts/dialog.js';
import { Field, Pick } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';
import { Hint } from '../parts/layout.js';
import { base64Of } from '../service/files.js';

/** The example, without its heading, and with the chosen names in place of its own. */
function sourceFrom(form: FormValues): string {
  const quoted = (field: string) => JSON.stringify(form.text(field));
  return example
    .replace(/^(#.*\r?\n)+/, '')
    .replace(/(?<=^ *(name|hostKey|slot1): )\S+/gm, (_, field: string) => quoted(field))
    .replace(/(?<=^acceptHostKeys: \[)[^\]]+/m, () => quoted('acceptHostKeys'));
}

export function ExampleProfile({ result }: { result: (profile: AnswerOf<'applyProfile'>) => ReactNode }) {
  return (
    <Action
      route="applyProfile"
      label="Start from the example"
      submit="Apply profile"
      input={async (form) => ({ file: await base64Of(new File([sourceFrom(form)], 'profile.yaml')) })}
      result={result}
    >
      <Hint>
        It gives a Bezel5 your host key, a TDES DUKPT key, a session ID and the time in UTC, and turns on encrypted
        output. It leaves the EMV configuration alone.
      </Hint>
      <Field name="name" label="Name" />
      <Pick
        name="hostKey"
        label="Your host key"
        description="Readers trust it afterwards, and are locked for good if it is lost."
        route="listKeys"
        where={({ type, state, acceptOnly }) => type === 'host' && state === 'active' && !acceptOnly}
      />
      <Pick
        name="acceptHostKeys"
        label="Host key that readers arrive with"
        route="listKeys"
        where={({ type, state }) => type === 'host' && state === 'active'}
      />
      <Pick
        name="slot1"
        label="BDK"
        route="listKeys"
        where={({ type, state }) => type === 'bdk-tdes' && state === 'active'}
      />
    </Action>
  );
}
