import { roles, type SignOnProvider, type User } from '#api';
import { Action } from '../parts/dialog.js';
import { Field, ReasonField } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';
import { Hint, Page, Section } from '../parts/layout.js';
import { PagedTable } from '../parts/table.js';
import { State, time, words } from '../parts/values.js';
import { useAnswer } from '../service/queries.js';
import { requested } from './approvals.js';
import { RoleFields } from './role-fields.js';

const userRoles = roles.filter((role) => role !== 'station');
const rolesOf = (form: FormValues) => ({ roles: form.some('roles', userRoles), merchant: form.optional('merchant') });

export function UsersPage() {
  const provider = useAnswer('getSignOn', {}).data?.provider;
  return (
    <Page
      title="Users"
      about="Named people, each with a password and an authenticator."
      actions={
        <Action
          route="createUser"
          label="Invite user"
          look="primary"
          input={(form) => ({ name: form.text('name').toLowerCase(), ...rolesOf(form) })}
          result={requested}
        >
          <Field name="name" label="User name" autoCapitalize="none" />
          <RoleFields offered={userRoles} />
        </Action>
      }
    >
      <Section>
        <PagedTable
          route="listUsers"
          input={{}}
          label="Users"
          empty="Nobody has been invited yet."
          columns={{
            User: (user) => user.name,
            State: (user) => <State of={user.state} />,
            Roles: (user) => user.roles.map(words).join(', '),
            Merchant: (user) => user.merchant,
            ...(provider && { 'Sign-on identity': (user: User) => identityOf(user, provider) }),
            Created: (user) => time(user.createdAt),
          }}
          actions={(user) => <UserActions user={user} canBind={Boolean(provider)} />}
        />
      </Section>
    </Page>
  );
}

function identityOf({ binding }: User, { issuer }: SignOnProvider) {
  if (!binding) return null;
  if (binding.issuer !== issuer) return `${binding.subject} (at another provider)`;
  return binding.confirmedAt ? binding.subject : `${binding.subject} (not yet used)`;
}

function UserActions({ user, canBind }: { user: User; canBind: boolean }) {
  const { name } = user;
  const withReason = (form: FormValues) => ({ name, reason: form.text('reason') });
  return (
    <>
      <Action
        route="changeUser"
        label="Roles"
        title={`Roles of ${name}`}
        submit="Change roles"
        look="row"
        input={(form) => ({ name, ...rolesOf(form) })}
        result={requested}
      >
        <Hint>Their logins and tokens end when the change takes effect.</Hint>
        <RoleFields offered={userRoles} held={user.roles} merchant={user.merchant} />
      </Action>
      {canBind && !user.binding && user.state !== 'disabled' && user.state !== 'suspended' && (
        <Action
          route="bindUser"
          label="Bind"
          title={`Bind an identity to ${name}`}
          look="row"
          input={(form) => ({ name, subject: form.text('subject') })}
          result={requested}
        >
          <Hint>
            {name} can then log in through the company's provider. The first time, they also give their authenticator
            code.
          </Hint>
          <Field
            name="subject"
            label="Subject"
            description="The provider's ID for the person, not their e-mail address. Keyroom shows it to them when they first try to log in."
            autoCapitalize="none"
          />
        </Action>
      )}
      {user.binding && (
        <Action route="unbindUser" label="Unbind" title={`Unbind ${name}`} look="row" input={withReason}>
          <Hint>Their logins end at once. Their password and their tokens still work.</Hint>
          <ReasonField />
        </Action>
      )}
      <Action route="resetUser" label="Reset" title={`Reset ${name}`} look="row" input={withReason} result={requested}>
        <Hint>They get a new invitation, and set a new password and authenticator.</Hint>
        {user.binding && <Hint>Their sign-on identity is unbound.</Hint>}
        {user.state === 'suspended' && (
          <Hint>A reset is waiting already, and {name} is locked out until it is decided.</Hint>
        )}
        <ReasonField />
      </Action>
      {user.state !== 'disabled' && (
        <Action route="disableUser" label="Disable" title={`Disable ${name}`} look="row" danger input={withReason}>
          <Hint>Their logins and tokens end at once.</Hint>
          <ReasonField />
        </Action>
      )}
    </>
  );
}
