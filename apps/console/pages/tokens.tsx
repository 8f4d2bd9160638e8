import { Checkbox } from '@mantine/core';
import { roles, type Role, type Token } from '#api';
import { Action } from '../parts/dialog.js';
import { Field } from '../parts/fields.js';
import { Hint, Notice, Page, Section } from '../parts/layout.js';
import { Secret } from '../parts/secret.js';
import { PagedTable } from '../parts/table.js';
import { State, time, words } from '../parts/values.js';
import { useSession } from '../service/login.js';
import { RoleFields } from './role-fields.js';
import { TrySwipe } from './try-swipe.js';

function stateOf({ revokedAt, expiresAt }: Token) {
  if (revokedAt) return 'revoked';
  return expiresAt && new Date(expiresAt) <= new Date() ? 'expired' : 'active';
}

export function TokensPage() {
  const { me } = useSession();
  const mayRevoke = (token: Token) =>
    stateOf(token) === 'active' && (token.owner === me.name || me.roles.includes('administrator'));
  return (
    <Page
      title="Tokens"
      about="For programs that call the API as an operator, an auditor or a merchant."
      actions={
        <>
          <TrySwipe />
          <NewToken />
        </>
      }
    >
      <Section>
        <PagedTable
          route="listTokens"
          input={{}}
          label="Tokens"
          empty="There are no tokens yet."
          columns={{
            Token: (token) => token.name,
            State: (token) => <State of={stateOf(token)} />,
            Owner: (token) => token.owner,
            Roles: ({ roles, merchant, reveal }) => (
              <>
                {roles.map(words).join(', ')}
                {merchant && (
                  <Hint>
                    For {merchant}, with {reveal ? 'whole' : 'masked'} card numbers
                  </Hint>
                )}
              </>
            ),
            Created: (token) => time(token.createdAt),
            Expires: (token) => time(token.expiresAt) ?? 'Never',
          }}
          actions={(token) =>
            mayRevoke(token) && (
              <Action
                route="revokeToken"
                label="Revoke"
                title={`Revoke ${token.name}`}
                look="row"
                danger
                input={() => ({ id: token.id })}
              >
                <Hint>Programs that use this token are refused from now on.</Hint>
              </Action>
            )
          }
        />
      </Section>
    </Page>
  );
}

/** The administrator and custodian roles need a login, so they are not offered for tokens. */
const delegable: Role[] = ['operator', 'auditor', 'merchant'];

function NewToken() {
  const { me, status } = useSession();
  const anyRole = status.environment === 'test' && me.roles.includes('administrator');
  const offered = anyRole ? roles : me.roles.filter((role) => delegable.includes(role));
  if (offered.length === 0) return null;
  return (
    <Action
      route="createToken"
      label="New token"
      submit="Create token"
      look="primary"
      input={(form) => {
        const chosen = form.some('roles', roles);
        return {
          name: form.text('name'),
          roles: chosen,
          merchant: chosen.includes('merchant') ? (form.optional('merchant') ?? me.merchant ?? undefined) : undefined,
          reveal: form.flag('reveal'),
          rateLimit: form.number('rateLimit'),
          expiresInDays: form.number('expiresInDays'),
        };
      }}
      result={({ token }) => (
        <>
          <Notice tone="warn">Keep this now: it is not shown again.</Notice>
          <Secret label="Token" value={token} />
        </>
      )}
    >
      <Field name="name" label="Name" />
      <RoleFields offered={offered} held={offered.length === 1 ? offered : []} merchant={me.merchant}>
        <Checkbox name="reveal" label="May see whole card numbers, tracks and names" />
      </RoleFields>
      <Field name="rateLimit" label="Requests each second" type="number" min={1} defaultValue={1000} />
      <Field name="expiresInDays" label="Days until it expires" type="number" min={1} max={3650} optional />
    </Action>
  );
}
