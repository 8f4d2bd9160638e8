import { roles, type User } from '#api';
import { Action } from '../parts/dialog.js';
import { Field, ReasonField } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';
import { Hint, Page, Section } from '../parts/layout.js';
import { PagedTable } from '../parts/table.js';
import { State, time, words } from '../parts/values.js';
import { requested } from './approvals.js';
import { RoleFields } from './role-fields.js';

const userRoles = roles.filter((role) => role !== 'station');
const rolesOf = (form: FormValues) => ({ roles: form.some('roles', userRoles), merchant: form.optional('merchant') });

export function UsersPage() {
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
            Created: (user) => time(user.createdAt),
          }}
          actions={(user) => <UserActions user={user} />}
        />
      </Section>
    </Page>
  );
}

function UserActions({ user }: { user: User }) {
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
      <Action route="resetUser" label="Reset" title={`Reset ${name}`} look="row" input={withReason} result={requested}>
        <Hint>They get a new invitation, and set a new password and authenticator.</Hint>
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
