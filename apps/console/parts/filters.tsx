import { Button, Group } from '@mantine/core';
import type { ReactNode } from 'react';
import { useSearchParams } from 'react-router';
import { FormValues } from './form-values.js';

/** Filters live in the address, so that a search can be linked to and survives a reload. */
export function useFilters(): FormValues {
  return new FormValues(useSearchParams()[0]);
}

export function Filters({ children }: { children: ReactNode }) {
  const [params, setParams] = useSearchParams();
  function fill(form: HTMLFormElement | null) {
    for (const field of form?.querySelectorAll<HTMLInputElement | HTMLSelectElement>('input, select') ?? []) {
      if (field.form?.dataset.filled !== params.toString()) field.value = params.get(field.name) ?? '';
    }
    if (form) form.dataset.filled = params.toString();
  }
  return (
    <form
      role="search"
      ref={fill}
      onChange={({ target, currentTarget }) => target instanceof HTMLSelectElement && currentTarget.requestSubmit()}
      onSubmit={(event) => {
        event.preventDefault();
        const data = new FormData(event.currentTarget);
        const entries = new FormValues(data);
        setParams(
          [...data.keys()].flatMap((name) => entries.list(name).map((value): [string, string] => [name, value])),
        );
      }}
    >
      <Group gap="xs" align="flex-end">
        {children}
        <Button type="submit" variant="default">
          Search
        </Button>
        {params.size > 0 && (
          <Button variant="subtle" onClick={() => setParams({})}>
            Clear
          </Button>
        )}
      </Group>
    </form>
  );
}
