import { Checkbox, Group, NativeSelect, TextInput, type NativeSelectProps, type TextInputProps } from '@mantine/core';
import { useQuery } from '@tanstack/react-query';
import { use, useId, useState, type Ref } from 'react';
import type { RequestOf } from '#api';
import { allRows, type RowOf } from '../service/queries.js';
import { FieldErrors } from './form.js';
import { usePreset } from './shortcut.js';
import { words } from './values.js';

interface Named {
  name: string;
  label: string;
  optional?: boolean;
}

function useField({ name, label, optional, required = !optional }: Named & { required?: boolean }) {
  return {
    name,
    label: optional ? `${label} (optional)` : label,
    required,
    withAsterisk: false,
    error: use(FieldErrors)[name],
  };
}

export function Field({
  optional,
  suggestions,
  ...props
}: Named & TextInputProps & { suggestions?: string[]; ref?: Ref<HTMLInputElement> }) {
  const list = useId();
  return (
    <>
      <TextInput
        autoComplete="off"
        spellCheck={false}
        list={suggestions && list}
        defaultValue={usePreset(props.name)}
        {...props}
        {...useField({ optional, ...props })}
      />
      {suggestions && (
        <datalist id={list}>
          {suggestions.map((value) => (
            <option key={value} value={value} />
          ))}
        </datalist>
      )}
    </>
  );
}

/** For components and shares: never shown, and marked so that password managers leave it alone. */
export function HiddenField(props: Named & TextInputProps) {
  return <Field type="password" data-1p-ignore data-lpignore="true" data-bwignore {...props} />;
}

export function ReasonField() {
  return <Field name="reason" label="Reason" description="Kept in the audit trail." maxLength={500} spellCheck />;
}

export function Choice({ optional, ...props }: Named & NativeSelectProps) {
  return <NativeSelect {...props} {...useField({ optional, ...props })} />;
}

export const options = (values: readonly string[]) => values.map((value) => ({ value, label: words(value) }));

export function Checks({
  name,
  label,
  of,
  checked = [],
  onChange,
}: Named & { of: { value: string; label: string }[]; checked?: string[]; onChange?: (ticked: string[]) => void }) {
  const error = use(FieldErrors)[name];
  return (
    <Checkbox.Group label={label} defaultValue={checked} onChange={onChange} error={error}>
      <Group mt={6} mb={error ? 6 : 0}>
        {of.map((option) => (
          <Checkbox key={option.value} name={name} {...option} />
        ))}
      </Group>
    </Checkbox.Group>
  );
}

type NamedList = 'listMerchants' | 'listProfiles' | 'listKeys' | 'listUsers' | 'listBatches' | 'listPartners';

export function useNames<Name extends NamedList>(route: Name, where: (row: RowOf<Name>) => boolean = () => true) {
  const query = useQuery({
    queryKey: [route, 'all'],
    queryFn: () => allRows(route, {} as RequestOf<Name>),
  });
  return {
    isPending: query.isPending,
    error: query.error,
    names: [...new Set(query.data?.filter(where).map(({ name }) => name))],
  };
}

interface PickProps<Name extends NamedList> extends Named {
  route: Name;
  where?: (row: RowOf<Name>) => boolean;
  initial?: string | null;
  /** The label of the empty choice, if one is allowed. */
  without?: string;
  description?: string;
}

/** A choice among the merchants, profiles, keys or batches that exist. */
export function Pick<Name extends NamedList>({ route, where, initial, without, ...field }: PickProps<Name>) {
  const { names, isPending, error } = useNames(route, where);
  const preset = usePreset(field.name);
  const [chosen, setChosen] = useState(preset ?? initial ?? '');
  const none = without ?? (names.length > 0 ? 'Choose…' : 'There is none to choose');
  return (
    <Choice
      {...field}
      required={without === undefined}
      description={error?.message ?? field.description}
      value={chosen}
      onChange={({ currentTarget }) => setChosen(currentTarget.value)}
      data={[{ value: '', label: isPending ? 'Loading…' : none }, ...names]}
    />
  );
}
