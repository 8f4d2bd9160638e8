import type { Merchant } from '#api';
import { Action } from '../parts/dialog.js';
import { Choice, Field } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';
import { Notice, Page, Section } from '../parts/layout.js';
import { PagedTable } from '../parts/table.js';
import { Ref, time } from '../parts/values.js';

const replays = { flag: 'Decrypt and flag', refuse: 'Refuse' };
const policyOf = (form: FormValues) => ({
  replay: form.one('replay', ['flag', 'refuse'] as const),
  graceDays: form.number('graceDays'),
  quota: form.number('quota') || null,
});

function PolicyFields({ replay = 'flag', graceDays = 30, quota }: Partial<Merchant>) {
  return (
    <>
      <Choice
        name="replay"
        label="Replayed swipes"
        defaultValue={replay}
        data={Object.entries(replays).map(([value, label]) => ({ value, label }))}
      />
      <Field
        name="graceDays"
        label="Grace period in days"
        description="How long a re-keyed device's earlier keys still decrypt."
        type="number"
        min={0}
        max={3650}
        defaultValue={graceDays}
      />
      <Field
        name="quota"
        label="Quota"
        description="Swipes a second on each replica, for all of its tokens together. 0 is no limit."
        type="number"
        min={0}
        max={1_000_000}
        defaultValue={quota ?? 0}
      />
    </>
  );
}

export function MerchantsPage() {
  return (
    <Page
      title="Merchants"
      about="A merchant reaches only its own devices."
      actions={
        <Action
          route="createMerchant"
          label="Add merchant"
          look="primary"
          input={(form) => ({ name: form.text('name'), ...policyOf(form) })}
        >
          <Field name="name" label="Name" maxLength={64} />
          <PolicyFields />
        </Action>
      }
    >
      <Section>
        <PagedTable
          route="listMerchants"
          input={{}}
          label="Merchants"
          empty="There are no merchants yet."
          columns={{
            Merchant: (merchant) => merchant.name,
            'Replayed swipes': (merchant) => replays[merchant.replay],
            'Grace period': ({ graceDays }) => `${graceDays} ${graceDays === 1 ? 'day' : 'days'}`,
            Created: (merchant) => time(merchant.createdAt),
          }}
          actions={(merchant) => (
            <Action
              route="changeMerchant"
              label="Edit"
              title={`Edit ${merchant.name}`}
              submit="Save"
              look="row"
              input={(form) => ({ name: merchant.name, ...policyOf(form) })}
              result={({ approval }) =>
                approval?.state === 'pending' && (
                  <>
                    <Notice tone="busy">
                      The longer grace period waits for a second administrator. Any other change has been saved.
                    </Notice>
                    <Ref to="approval" name={approval.id} label={approval.summary} />
                  </>
                )
              }
            >
              <PolicyFields {...merchant} />
            </Action>
          )}
        />
      </Section>
    </Page>
  );
}
