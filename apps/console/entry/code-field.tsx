import { Field } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';

export function CodeField({ autoFocus }: { autoFocus?: boolean }) {
  return (
    <Field
      name="code"
      label="Authenticator code"
      inputMode="numeric"
      autoComplete="one-time-code"
      autoFocus={autoFocus}
    />
  );
}

/** Authenticator apps show a code as two groups of three. */
export const codeOf = (form: FormValues) => form.text('code').replace(/\s/g, '');
