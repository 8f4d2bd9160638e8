import { Checkbox } from '@mantine/core';
import type { Key, KeyGrant } from '#api';
import { Action } from '../parts/dialog.js';
import { Checks, Field, options, Pick, ReasonField } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';
import { Hint, Section } from '../parts/layout.js';
import { DataTable } from '../parts/table.js';
import { code, words } from '../parts/values.js';
import { requested } from './approvals.js';

const variants = ['data', 'pin'] as const;
const macUses = ['verify', 'generate'] as const;

function withGrant(grants: KeyGrant[], form: FormValues): KeyGrant[] {
  const merchant = form.text('merchant');
  const ksnPrefix = form.hex('ksnPrefix') ?? '';
  const others = grants.filter((grant) => grant.merchant !== merchant || grant.ksnPrefix !== ksnPrefix);
  const opaquePinTags = form.flag('opaquePinTags') || undefined;
  const uses = form.some('macs', macUses);
  const macs = { macs: uses.length > 0 ? uses : undefined, requireMac: form.flag('requireMac') || undefined };
  return [...others, { merchant, ksnPrefix, variants: form.some('variants', variants), opaquePinTags, ...macs }];
}

export function Grants({ name, grants, state, destroyAt }: Key) {
  const changeable = state === 'active' || state === 'decrypt-only';
  const remove = (grant: KeyGrant) => (
    <Action
      route="setKeyGrants"
      label="Remove"
      title={`Remove the grant to ${grant.merchant}${grant.ksnPrefix && ` for ${grant.ksnPrefix}`}`}
      look="row"
      danger
      input={() => ({ name, grants: grants.filter((other) => other !== grant) })}
      result={requested}
    >
      <Hint>
        {grant.merchant} loses what this grant allows with {name}.
      </Hint>
    </Action>
  );
  return (
    <Section
      title="Grants"
      actions={
        changeable &&
        !destroyAt && (
          <Action
            route="setKeyGrants"
            label="Add grant"
            input={(form) => ({ name, grants: withGrant(grants, form) })}
            result={requested}
          >
            <Hint>It replaces any grant with the same merchant and prefix.</Hint>
            <Pick name="merchant" label="Merchant" route="listMerchants" />
            <Field name="ksnPrefix" label="KSN prefix" description="Hex. Without one, any KSN." optional />
            <Checks name="variants" label="Key variants" of={options(variants)} checked={['data']} />
            <Checkbox
              name="opaquePinTags"
              label="Allow opaque tags"
              description="Also returns tags of free content under the PIN variant. The merchant can read PIN blocks through them."
            />
            <Checks name="macs" label="MACs" of={options(macUses)} checked={[]} />
            <Checkbox
              name="requireMac"
              label="Require a MAC"
              description="Decrypts only whole MagTek messages that carry a right MAC."
            />
          </Action>
        )
      }
    >
      <DataTable
        label="Grants"
        empty="No merchant may use this key beyond its own devices."
        rows={grants}
        columns={{
          Merchant: (grant) => grant.merchant,
          'KSN prefix': (grant) => code(grant.ksnPrefix) || 'Any',
          Variants: (grant) =>
            grant.variants.map(words).join(', ') + (grant.opaquePinTags ? ', with opaque PIN tags' : ''),
          MACs: (grant) => [...(grant.macs ?? []).map(words), ...(grant.requireMac ? ['Required'] : [])].join(', '),
        }}
        actions={changeable || state === 'suspended' ? remove : undefined}
      />
    </Section>
  );
}

export function Assignments({ name, state, assignedTo, destroyAt }: Key) {
  return (
    <Section
      title="Assigned merchants"
      actions={
        state === 'active' &&
        !destroyAt && (
          <Action
            route="assignKey"
            label="Assign"
            title={`Assign ${name} to a merchant`}
            input={(form) => ({ name, merchant: form.text('merchant') })}
            result={requested}
          >
            <Pick
              name="merchant"
              label="Merchant"
              route="listMerchants"
              where={(row) => !assignedTo.includes(row.name)}
            />
          </Action>
        )
      }
    >
      <DataTable
        label="Assigned merchants"
        empty="None. If the room's policy requires assignment, this BDK keys no device."
        rows={assignedTo.map((merchant) => ({ merchant }))}
        columns={{ Merchant: ({ merchant }) => merchant }}
        actions={({ merchant }) => (
          <Action
            route="unassignKey"
            label="Unassign"
            title={`Unassign ${name} from ${merchant}`}
            look="row"
            danger
            input={(form) => ({ name, merchant, reason: form.text('reason') })}
          >
            <Hint>Devices that hold its keys still decrypt.</Hint>
            <ReasonField />
          </Action>
        )}
      />
    </Section>
  );
}
