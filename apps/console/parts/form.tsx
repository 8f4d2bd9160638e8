import { Button, Group, Stack } from '@mantine/core';
import { createContext, useState, type ReactNode } from 'react';
import { routes, type AnswerOf, type RequestOf, type RouteName } from '#api';
import { call } from '../service/queries.js';
import { asFieldError, check } from './field-errors.js';
import { FormValues } from './form-values.js';
import { Failure } from './query-state.js';

export const FieldErrors = createContext<Partial<Record<string, string>>>({});

export interface FormProps<Name extends RouteName> {
  route: Name;
  input: (entries: FormValues) => RequestOf<Name> | Promise<RequestOf<Name>>;
  /** Replaces the plain call, for a route whose answer is a file. */
  perform?: (request: RequestOf<Name>) => Promise<AnswerOf<Name>>;
  submit: string;
  danger?: boolean;
  onDone: (answer: AnswerOf<Name>, request: RequestOf<Name>) => void;
  onCancel?: () => void;
  children?: ReactNode;
}

/**
 * A form that calls one route, after checking its input against the contract. The fields are uncontrolled, so a password
 * or component is never copied into React state or a DOM attribute.
 */
export function Form<Name extends RouteName>({
  route,
  input,
  perform = (request) => call(route, request),
  submit,
  danger,
  onDone,
  onCancel,
  children,
}: FormProps<Name>) {
  const [busy, setBusy] = useState(false);
  const [error, setError] = useState<Error>();
  const [fieldErrors, setFieldErrors] = useState({});

  async function send(form: HTMLFormElement) {
    setBusy(true);
    setError(undefined);
    setFieldErrors({});
    try {
      const request = await input(new FormValues(new FormData(form)));
      check(routes[route].input, request);
      const answer = await perform(request);
      form.reset();
      onDone(answer, request);
    } catch (failure) {
      const named = asFieldError(failure);
      const field = named && form.querySelector<HTMLElement>(`[name="${named.field}"]`);
      if (field) {
        setFieldErrors({ [named.field]: named.message });
        field.focus();
      } else setError(failure instanceof Error ? failure : new Error(String(failure)));
    } finally {
      setBusy(false);
    }
  }

  return (
    <form
      method="post"
      aria-busy={busy}
      onSubmit={(event) => {
        event.preventDefault();
        if (!busy) void send(event.currentTarget);
      }}
    >
      <Stack gap="sm">
        <FieldErrors value={fieldErrors}>{children}</FieldErrors>
        {error && <Failure error={error} />}
        <Group justify="flex-end" gap="xs" mt="xs" grow={!onCancel}>
          {onCancel && (
            <Button variant="default" onClick={onCancel} disabled={busy}>
              Cancel
            </Button>
          )}
          <Button type="submit" color={danger ? 'red' : undefined} aria-disabled={busy}>
            {busy ? 'Working…' : submit}
          </Button>
        </Group>
      </Stack>
    </form>
  );
}
