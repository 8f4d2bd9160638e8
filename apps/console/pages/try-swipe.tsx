import { Action } from '../parts/dialog.js';
import { HiddenField } from '../parts/fields.js';
import { Facts, Hint, Notice, Warnings } from '../parts/layout.js';
import { code, ref } from '../parts/values.js';

export function TrySwipe() {
  return (
    <Action
      route="decrypt"
      label="Try a swipe"
      submit="Decrypt"
      input={(form) => ({ payload: form.text('payload') })}
      result={({ card, device, ksn, replay, warnings = [] }) => (
        <>
          <Notice tone="good">The swipe decrypts.</Notice>
          <Warnings of={warnings} />
          <Facts
            of={{
              Card: code(card.maskedPan),
              Device: ref('device', device ?? null),
              KSN: code(ksn ?? null),
              'Decrypted before': replay ? 'Yes' : 'No',
            }}
          />
        </>
      )}
    >
      <Hint>
        Swipe a test card on a keyed reader, and paste the line that the reader sends. It counts as a real decryption,
        so sending it again is a replay.
      </Hint>
      <HiddenField name="payload" label="Reader's output" />
    </Action>
  );
}
