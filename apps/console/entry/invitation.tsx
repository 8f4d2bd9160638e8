import { useState } from 'react';
import { Link } from 'react-router';
import { encode } from 'uqr';
import type { AnswerOf, RequestOf, Status } from '#api';
import { FieldError } from '../parts/field-errors.js';
import { Field, HiddenField } from '../parts/fields.js';
import { Form } from '../parts/form.js';
import { Hint, Notice } from '../parts/layout.js';
import { inGroupsOfFour, Secret } from '../parts/secret.js';
import { CodeField, codeOf } from './code-field.js';
import { Frame } from './frame.js';

type Activation = RequestOf<'beginActivation'> & AnswerOf<'beginActivation'>;

export function InvitationPage({ status }: { status: Status }) {
  const [step, setStep] = useState<'halves' | Activation | 'done'>('halves');
  return (
    <Frame title="Accept an invitation" status={status}>
      {step === 'halves' && (
        <Form
          route="beginActivation"
          submit="Continue"
          input={(form) => ({ name: form.text('name').toLowerCase(), invitation: form.list('invitation').join(' ') })}
          onDone={(answer, request) => setStep({ ...request, ...answer })}
        >
          <Hint>
            An invitation comes in two halves: one from the person who asked for your account, and one from the person
            who approved it. If you were given it whole, put it all in the first field.
          </Hint>
          <Field name="name" label="User name" autoComplete="username" autoCapitalize="none" autoFocus />
          <HiddenField name="invitation" label="Requester's half" />
          <HiddenField name="invitation" label="Approver's half" required={false} />
        </Form>
      )}
      {typeof step === 'object' && <Credentials {...step} onDone={() => setStep('done')} />}
      {step === 'done' && <Notice tone="good">Your account is ready.</Notice>}
      <Link to="/">Go to log in</Link>
    </Frame>
  );
}

function Credentials({ name, invitation, totpSecret, totpUri, onDone }: Activation & { onDone: () => void }) {
  return (
    <Form
      route="finishActivation"
      submit="Activate account"
      input={(form) => {
        const password = form.password('password');
        if (password !== form.password('again'))
          throw new FieldError('again', 'The two passwords differ. Type them again.');
        return { name, invitation, password, code: codeOf(form) };
      }}
      onDone={onDone}
    >
      <Hint>Scan this with an authenticator app, or type the secret into it.</Hint>
      <QrCode text={totpUri} />
      <Secret label="Authenticator secret" value={inGroupsOfFour(totpSecret)} />
      <Field
        name="password"
        label="New password"
        description="At least 12 characters."
        type="password"
        autoComplete="new-password"
        autoFocus
      />
      <Field name="again" label="Repeat the password" type="password" autoComplete="new-password" />
      <CodeField />
    </Form>
  );
}

function QrCode({ text }: { text: string }) {
  const { data, size } = encode(text, { border: 4 });
  const path = data.flatMap((row, y) => row.map((dark, x) => (dark ? `M${x} ${y}h1v1h-1z` : ''))).join('');
  return (
    <svg
      role="img"
      aria-label="QR code of the authenticator secret"
      viewBox={`0 0 ${size} ${size}`}
      height={196}
      shapeRendering="crispEdges"
    >
      <path d={path} />
    </svg>
  );
}
