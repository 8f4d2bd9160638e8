import { Textarea } from '@mantine/core';
import { isExchangeKey, keyBits, keyTypes, type AnswerOf } from '#api';
import { Details } from '../parts/details.js';
import { Action } from '../parts/dialog.js';
import { Field, HiddenField, ReasonField } from '../parts/fields.js';
import { Facts, Hint, Page, Section } from '../parts/layout.js';
import { PagedTable } from '../parts/table.js';
import { code, ref, State, time, words } from '../parts/values.js';
import { base64Of } from '../service/files.js';
import { useSession } from '../service/login.js';
import { requested } from './approvals.js';
import { OpenCeremony } from './ceremonies.js';
import {
  AttributeFields,
  attributesOf,
  CheckValueField,
  checkValueLabel,
  CryptoperiodField,
  KekField,
  keyTypeLabels,
  TypeFields,
} from './key-fields.js';

export function KeysPage() {
  return (
    <Page title="Keys" about="Names and check values only: no key is ever shown." actions={<NewKey />}>
      <Section>
        <PagedTable
          route="listKeys"
          input={{}}
          label="Keys"
          empty="There are no keys yet. A custodian generates or imports one."
          columns={{
            Key: (key) => ref('key', key.name),
            State: (key) => <State of={key.state} />,
            Type: (key) => keyTypeLabels[key.type],
            Bits: (key) => key.bits,
            "Key's check value": (key) => code(key.kcv),
            Origin: (key) => words(key.origin),
            'Cryptoperiod ends': (key) => time(key.expiresAt),
            Warnings: ({ warnings }) =>
              warnings.length > 0 && (
                <span className="tag" data-tone="warn" title={warnings.join('\n')}>
                  {warnings.length}
                </span>
              ),
          }}
        />
      </Section>
      <Ksns />
    </Page>
  );
}

function Ksns() {
  const field = <Field name="ksn" label="KSN" description="Hex. The counter does not matter." />;
  const actions = (
    <>
      <Action
        route="getKsn"
        label="Look up KSN"
        input={(form) => ({ ksn: form.hex('ksn') ?? '' })}
        result={(entries) => <Details of={entries} />}
      >
        {field}
      </Action>
      <Action
        route="releaseKsn"
        label="Release KSN"
        danger
        input={(form) => ({ ksn: form.hex('ksn') ?? '', reason: form.text('reason') })}
        result={requested}
      >
        <Hint>
          Quarantine or retire its device first. The initial keys that the device was given are never issued again.
        </Hint>
        {field}
        <ReasonField />
      </Action>
    </>
  );
  return (
    <Section title="KSNs" actions={actions}>
      <Hint>A KSN belongs to one merchant, by a grant or by a device. A device's mistaken claim can be released.</Hint>
    </Section>
  );
}

export const created = (key: AnswerOf<'generateKey'>) => (
  <>
    <Facts
      of={{ Key: ref('key', key.name), State: <State of={key.state} />, [checkValueLabel(key.type)]: code(key.kcv) }}
    />
    {requested(key)}
  </>
);

function NewKey() {
  const test = useSession().status.environment === 'test';
  return (
    <>
      <Action
        route="importKey"
        label={test ? 'Import file' : 'Import factory key'}
        submit="Import"
        input={async (form) => ({
          name: form.text('name'),
          type: form.one('type', keyTypes),
          file: await base64Of(form.file('file')),
          certificate: form.optionalFile('certificate') && (await base64Of(form.file('certificate'))),
          passphrase: form.password('passphrase') || undefined,
          kcv: form.hex('kcv'),
          ...attributesOf(form),
        })}
        result={created}
      >
        <Hint>
          {test
            ? 'Only a test installation takes a clear key.'
            : "A factory's host key can be used only under acceptHostKeys."}
        </Hint>
        <Field name="name" label="Name" />
        <TypeFields types={test ? keyTypes : ['host']} length={false}>
          {(type) => (
            <>
              <Field
                name="file"
                label="Key file"
                description={type === 'host' ? 'PEM, PKCS#12 or JSON.' : isExchangeKey(type) ? 'PEM.' : 'Hex text.'}
                type="file"
              />
              {(type === 'host' || isExchangeKey(type)) && (
                <HiddenField name="passphrase" label="Passphrase of the file" optional />
              )}
              {isExchangeKey(type) && <Field name="certificate" label="Certificate file" type="file" optional />}
              <CheckValueField />
              {test && <AttributeFields type={type} />}
            </>
          )}
        </TypeFields>
      </Action>
      <Action
        route="importKeyBlock"
        label="Import key block"
        submit="Import"
        input={(form) => ({
          name: form.text('name'),
          block: form.text('block'),
          kek: form.text('kek'),
          kcv: form.hex('kcv'),
          cryptoperiodDays: form.number('cryptoperiodDays'),
        })}
        result={created}
      >
        <Field name="name" label="Name" />
        <Textarea
          name="block"
          label="TR-31 key block"
          rows={4}
          required
          withAsterisk={false}
          spellCheck={false}
          autoComplete="off"
        />
        <KekField />
        <CheckValueField />
        <CryptoperiodField />
      </Action>
      <OpenCeremony />
      <Action
        route="generateKey"
        label="Generate key"
        look="primary"
        input={(form) => ({
          name: form.text('name'),
          type: form.one('type', keyTypes),
          bits: form.maybe('bits', keyBits),
          ...attributesOf(form),
        })}
        result={created}
      >
        <Field name="name" label="Name" />
        <TypeFields types={keyTypes}>{(type) => <AttributeFields type={type} />}</TypeFields>
      </Action>
    </>
  );
}
