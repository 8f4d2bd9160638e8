import { Checkbox, Group } from '@mantine/core';
import { useState, type ReactNode } from 'react';
import { exchangeKeyBits, isExchangeKey, type KeyType } from '#api';
import { Choice, Field, Pick } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';
import { usePreset } from '../parts/shortcut.js';

export const keyTypeLabels: Record<KeyType, string> = {
  'bdk-tdes': 'Base derivation key, TDES',
  'bdk-aes': 'Base derivation key, AES',
  'kek-tdes': 'Key-encrypting key, TDES',
  'kek-aes': 'Key-encrypting key, AES',
  'data-tdes': "Processor's data key, TDES",
  'data-aes': "Processor's data key, AES",
  'wallet-symmetry': 'Wallet symmetry key',
  'wallet-merchant': 'Wallet merchant key',
  host: 'Host key, RSA',
  'exchange-ec': 'Exchange key, EC for ECDH',
  'exchange-rsa': 'Exchange key, RSA for TR-34',
};

/** A reader's initial key has a check value of its own, so a label says whose it is. */
export const checkValueLabel = (type: KeyType) =>
  `${type.startsWith('bdk-') ? 'BDK' : type === 'host' ? 'Host key' : 'Key'}'s check value`;

const lengths = [128, 192, 256] as const;

function lengthsOf(type: KeyType | undefined): readonly number[] {
  if (isExchangeKey(type)) return exchangeKeyBits[type];
  if (type?.endsWith('-aes')) return lengths;
  return type === 'kek-tdes' || type === 'data-tdes' ? [128, 192] : [];
}

interface TypeProps {
  types: readonly KeyType[];
  length?: boolean;
  /** The fields that depend on the type. */
  children?: (type: KeyType | undefined) => ReactNode;
}

export function TypeFields({ types, length = true, children }: TypeProps) {
  const preset = usePreset('type');
  const [type, setType] = useState(types.find((one) => one === preset) ?? types[0]);
  const choices = length ? lengthsOf(type) : [];
  return (
    <>
      <Group grow align="flex-start">
        <Choice
          name="type"
          label="Type"
          defaultValue={type}
          data={types.map((value) => ({ value, label: keyTypeLabels[value] }))}
          onChange={({ currentTarget }) => setType(currentTarget.value as KeyType)}
        />
        {choices.length > 0 && (
          <Choice
            key={String(choices)}
            name="bits"
            label="Length"
            data={choices.map((bits) => ({ value: String(bits), label: `${bits} bits` }))}
          />
        )}
      </Group>
      {children?.(type)}
    </>
  );
}
export const bitsOf = (form: FormValues) => form.maybe('bits', lengths);

export function CryptoperiodField() {
  return <Field name="cryptoperiodDays" label="Cryptoperiod in days" type="number" min={1} max={36_500} optional />;
}

export function AttributeFields({ type }: { type?: KeyType }) {
  return (
    <>
      <CryptoperiodField />
      {type !== 'host' && !isExchangeKey(type) && (
        <Checkbox
          name="exportable"
          label="May be exported in a key block"
          description="This cannot be changed later. Tick it if a processor will need the key."
        />
      )}
    </>
  );
}
export const attributesOf = (form: FormValues) => ({
  exportable: form.flag('exportable'),
  cryptoperiodDays: form.number('cryptoperiodDays'),
});

export function KekField() {
  return (
    <Pick
      name="kek"
      label="Key-encrypting key"
      route="listKeys"
      where={({ type, state }) => type.startsWith('kek-') && state === 'active'}
    />
  );
}

export function CheckValueField() {
  return (
    <Field
      name="kcv"
      label="Expected check value"
      description="The key is refused if its check value differs."
      optional
    />
  );
}
