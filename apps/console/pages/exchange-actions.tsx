import { Group, Textarea } from '@mantine/core';
import { use } from 'react';
import { derivedKeys, ecdhHashes, ecdhKdfs, tr34Forms, type Partner } from '#api';
import { Action } from '../parts/dialog.js';
import { Choice, Field, Pick } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';
import { FieldErrors } from '../parts/form.js';
import { Facts, Hint } from '../parts/layout.js';
import { code, time } from '../parts/values.js';
import { requested } from './approvals.js';
import { CheckValueField, CryptoperiodField } from './key-fields.js';
import { created } from './keys.js';

/** What can be done with a partner. Its key decides the method. */
export function ExchangeActions(partner: Partner) {
  return partner.algorithm.startsWith('RSA') ? <Tr34Actions {...partner} /> : <EcdhActions {...partner} />;
}

const partiesOf = (form: FormValues, partner: string) => ({
  name: form.text('name'),
  exchangeKey: form.text('exchangeKey'),
  partner,
});

const newKeyOf = (form: FormValues) => ({ kcv: form.hex('kcv'), cryptoperiodDays: form.number('cryptoperiodDays') });

const derivationOf = (form: FormValues) => ({
  kdf: form.one('kdf', ecdhKdfs),
  hash: form.one('hash', ecdhHashes),
  derive: form.maybe('derive', derivedKeys),
});

function EcdhActions({ name, role, algorithm }: Partner) {
  return (
    <>
      {role !== 'receiver' && (
        <Action
          route="importKeyEcdh"
          label="Receive key"
          title={`Receive a key from ${name} by ECDH`}
          input={(form) => ({
            ...partiesOf(form, name),
            ...derivationOf(form),
            ...newKeyOf(form),
            block: form.text('block'),
            sharedInfo: form.text('sharedInfo'),
          })}
          result={created}
        >
          <Field name="name" label="Name" />
          <Pasted name="block" label="TR-31 key block" />
          <ExchangeKeyField algorithm={algorithm} />
          <Field name="sharedInfo" label="Shared information" description="Hex, from the sender." />
          <DerivationFields />
          <CheckValueField />
          <CryptoperiodField />
        </Action>
      )}
      {role !== 'sender' && (
        <Action
          route="exportKeyEcdh"
          label="Send key"
          title={`Send a key to ${name} by ECDH`}
          look="primary"
          input={(form) => ({
            ...partiesOf(form, name),
            ...derivationOf(form),
            sharedInfo: form.optional('sharedInfo'),
          })}
          result={requested}
        >
          <LeavingKeyField />
          <ExchangeKeyField algorithm={algorithm} />
          <Field
            name="sharedInfo"
            label="Shared information"
            description="Hex. Left empty, it is made for you."
            optional
          />
          <DerivationFields />
        </Action>
      )}
    </>
  );
}

function Tr34Actions({ name, role, algorithm }: Partner) {
  return (
    <>
      {role !== 'receiver' && (
        <>
          <Action
            route="issueNonce"
            label="Issue nonce"
            input={() => ({ name })}
            result={({ nonce, expiresAt }) => <Facts of={{ Nonce: code(nonce), Expires: time(expiresAt) }} />}
          >
            <Hint>Give the nonce to {name}, who puts it in the token. It serves for one key.</Hint>
          </Action>
          <Action
            route="importKeyTr34"
            label="Receive key"
            title={`Receive a key from ${name} by TR-34`}
            input={(form) => ({ ...partiesOf(form, name), ...newKeyOf(form), token: form.text('token') })}
            result={created}
          >
            <Field name="name" label="Name" />
            <Pasted name="token" label="TR-34 token, in hex" />
            <ExchangeKeyField algorithm={algorithm} />
            <CheckValueField />
            <CryptoperiodField />
          </Action>
        </>
      )}
      {role !== 'sender' && (
        <Action
          route="exportKeyTr34"
          label="Send key"
          title={`Send a key to ${name} by TR-34`}
          look="primary"
          input={(form) => ({ ...partiesOf(form, name), nonce: form.text('nonce'), form: form.one('form', tr34Forms) })}
          result={requested}
        >
          <LeavingKeyField />
          <ExchangeKeyField algorithm={algorithm} />
          <Field name="nonce" label="Nonce" description="From the receiver: 8 to 16 bytes, in hex." />
          <Choice
            name="form"
            label="Form"
            data={[
              { value: 'aws', label: "AWS's (X9_TR34_2012)" },
              { value: '2019', label: 'The 2019 edition' },
            ]}
          />
        </Action>
      )}
    </>
  );
}

function Pasted({ name, label }: { name: string; label: string }) {
  const error = use(FieldErrors)[name];
  return (
    <Textarea
      {...{ name, label, error }}
      rows={4}
      required
      withAsterisk={false}
      spellCheck={false}
      autoComplete="off"
    />
  );
}

function LeavingKeyField() {
  return (
    <Pick
      name="name"
      label="Key to send"
      route="listKeys"
      where={({ exportable, state, destroyAt }) =>
        exportable && !destroyAt && ['active', 'decrypt-only'].includes(state)
      }
    />
  );
}

function ExchangeKeyField({ algorithm }: { algorithm: string }) {
  const isRsa = algorithm.startsWith('RSA');
  return (
    <Pick
      name="exchangeKey"
      label="Our exchange key"
      description={`The ${isRsa ? 'RSA' : algorithm} key whose certificate the partner has.`}
      route="listKeys"
      where={({ type, bits, state }) =>
        state === 'active' && (isRsa ? type === 'exchange-rsa' : type === 'exchange-ec' && algorithm === `P-${bits}`)
      }
    />
  );
}

function DerivationFields() {
  const kdfs = { nist: 'NIST SP 800-56A', x963: 'ANSI X9.63' };
  return (
    <Group grow align="flex-start">
      <Choice name="kdf" label="KDF" data={ecdhKdfs.map((value) => ({ value, label: kdfs[value] }))} />
      <Choice name="hash" label="Hash" data={ecdhHashes.map((value) => ({ value, label: `SHA-${value.slice(3)}` }))} />
      <Choice
        name="derive"
        label="Derived key"
        required={false}
        data={[
          { value: '', label: 'The strongest' },
          ...derivedKeys.map((value) => ({ value, label: value.toUpperCase() })),
        ]}
      />
    </Group>
  );
}
