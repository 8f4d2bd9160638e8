import { Link } from 'react-router';
import type { Status } from '#api';
import { Field } from '../parts/fields.js';
import { Form } from '../parts/form.js';
import { Notice } from '../parts/layout.js';
import { setLogin } from '../service/queries.js';
import { CodeField, codeOf } from './code-field.js';
import { Frame } from './frame.js';
import { SignOnButton } from './sign-on.js';

export function LoginPage({ status, notice }: { status: Status; notice?: string }) {
  return (
    <Frame title="Log in" status={status}>
      {notice && <Notice tone="warn">{notice}</Notice>}
      <Form
        route="login"
        submit="Log in"
        input={(form) => ({
          name: form.text('name').toLowerCase(),
          password: form.password('password'),
          code: codeOf(form),
          cookie: true,
        })}
        onDone={(me) => setLogin({ me })}
      >
        <Field name="name" label="User name" autoComplete="username" autoCapitalize="none" autoFocus />
        <Field name="password" label="Password" type="password" autoComplete="current-password" />
        <CodeField />
      </Form>
      <SignOnButton />
      <Link to="/invitation">Accept an invitation</Link>
    </Frame>
  );
}
