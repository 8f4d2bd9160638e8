import { Action } from '../parts/dialog.js';
import { ReasonField } from '../parts/fields.js';
import { Hint, Notice, Section } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { useSession } from '../service/login.js';
import { useAnswer } from '../service/queries.js';
import { requestedIfNeeded } from './approvals.js';

export function CustodySection() {
  const query = useAnswer('getCustody', {});
  const inShares = useSession().status.shares !== null;
  const { custody, autoUnseal } = query.data ?? {};
  const actions = custody === 'software' && (
    <>
      {inShares && (autoUnseal ? <StopAutoUnseal /> : <StartAutoUnseal />)}
      <Migrate />
    </>
  );
  return (
    <Section title="Custody" actions={actions}>
      <QueryState query={query}>{({ summary }) => <Hint>{summary}</Hint>}</QueryState>
    </Section>
  );
}

function Migrate() {
  return (
    <Action
      route="migrateCustody"
      label="Move into a token"
      title="Move every key into a token"
      danger
      input={() => ({})}
      result={requestedIfNeeded}
    >
      <Notice tone="warn">There is no way back but an earlier backup.</Notice>
      <Hint>
        The service must have been started with the token's settings. Decryptions wait while the keys move. Afterwards,
        clone the token and take a new backup.
      </Hint>
    </Action>
  );
}

function StartAutoUnseal() {
  return (
    <Action
      route="enableAutoUnseal"
      label="Unseal automatically"
      title="Let a token unseal the service"
      input={() => ({})}
      result={requestedIfNeeded}
    >
      <Hint>
        Whoever has the token, its PIN and the database can then open every key. The service must have been started with
        the token's settings. Keep the shares, for recovery.
      </Hint>
    </Action>
  );
}

function StopAutoUnseal() {
  return (
    <Action
      route="disableAutoUnseal"
      label="Stop automatic unsealing"
      title="Stop automatic unsealing"
      input={(form) => ({ reason: form.text('reason') })}
      result={({ keyErased }) =>
        keyErased ? (
          <Hint>The unsealing key has been erased from the token.</Hint>
        ) : (
          <Notice tone="warn">
            The token's key "keyroom unsealing" was not erased. Erase it with its maker's tools.
          </Notice>
        )
      }
    >
      <Hint>Each replica and worker will need the shares after each start.</Hint>
      <ReasonField />
    </Action>
  );
}
