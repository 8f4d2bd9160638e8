import { Button } from '@mantine/core';
import { partnerRoles, type CertificateFacts, type Partner } from '#api';
import { Action } from '../parts/dialog.js';
import { Choice, Field, ReasonField } from '../parts/fields.js';
import { Facts, Hint, Notice, Page, Section } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { inGroupsOfFour } from '../parts/secret.js';
import { PagedTable } from '../parts/table.js';
import { code, ref, State, time } from '../parts/values.js';
import { base64Of, downloadText } from '../service/files.js';
import { useAnswer } from '../service/queries.js';
import { requested } from './approvals.js';
import { ExchangeActions } from './exchange-actions.js';
import { ExchangeTable } from './exchanges.js';

const roleLabels: Record<Partner['role'], string> = {
  both: 'Send and receive keys',
  sender: 'Send keys to us',
  receiver: 'Receive keys from us',
};

export function PartnersPage() {
  return (
    <Page
      title="Partners"
      about="Those you exchange keys with, each known by one pinned certificate."
      actions={<AddPartner />}
    >
      <Section>
        <PagedTable
          route="listPartners"
          input={{}}
          label="Partners"
          empty="There are no partners yet. A custodian adds one from its certificate."
          columns={{
            Partner: (partner) => ref('partner', partner.name),
            State: (partner) => <State of={partner.state} />,
            Key: (partner) => partner.algorithm,
            May: (partner) => roleLabels[partner.role],
            Subject: (partner) => partner.subject,
            Expires: (partner) => time(partner.expiresAt),
          }}
        />
      </Section>
    </Page>
  );
}

function AddPartner() {
  return (
    <Action
      route="addPartner"
      label="Add partner"
      look="primary"
      input={async (form) => ({
        name: form.text('name'),
        certificate: await base64Of(form.file('certificate')),
        fingerprint: form.hex('fingerprint'),
        role: form.one('role', partnerRoles),
      })}
      result={(partner) => (
        <>
          <Facts of={certificateFacts(partner)} />
          {requested(partner)}
        </>
      )}
    >
      <Hint>
        Each custodian should confirm the fingerprint with the partner by another channel than the file came by.
      </Hint>
      <Field name="name" label="Name" />
      <Field name="certificate" label="Certificate file" description="PEM, DER or base64." type="file" />
      <Field name="fingerprint" label="Expected SHA-256 fingerprint" optional />
      <Choice name="role" label="It may" data={partnerRoles.map((value) => ({ value, label: roleLabels[value] }))} />
    </Action>
  );
}

const certificateFacts = ({ fingerprint, subject, issuer, validFrom, expiresAt }: CertificateFacts) => ({
  'SHA-256 fingerprint': code(inGroupsOfFour(fingerprint)),
  Subject: subject,
  Issuer: issuer,
  'Valid from': time(validFrom),
  Expires: time(expiresAt),
});

export function PartnerPage({ name }: { name: string }) {
  const query = useAnswer('getPartner', { name });
  const { data } = query;
  const actions = data && (
    <>
      {data.state === 'active' && <ExchangeActions {...data} />}
      <Action
        route="removePartner"
        label="Remove"
        title={`Remove ${name}`}
        danger
        input={(form) => ({ name, reason: form.text('reason') })}
        goTo={() => '/partners'}
      >
        <Notice tone="warn">No more keys go to it or come from it. Keys that it has sent are kept.</Notice>
        <ReasonField />
      </Action>
    </>
  );
  return (
    <Page title={name} parent={['Partners', '/partners']} tag={data && <State of={data.state} />} actions={actions}>
      <QueryState query={query}>
        {(partner) => (
          <>
            <Section title="Certificate">
              <Facts
                of={{
                  Key: partner.algorithm,
                  May: roleLabels[partner.role],
                  ...certificateFacts(partner),
                  Added: (
                    <>
                      {time(partner.createdAt)} by {partner.createdBy}
                    </>
                  ),
                  'Approved by': partner.approvedBy,
                }}
              />
            </Section>
            <Section title="Exchanges">
              <ExchangeTable partner={name} />
            </Section>
          </>
        )}
      </QueryState>
    </Page>
  );
}

function Download({ label, pem, file }: { label: string; pem: string | null | undefined; file: string }) {
  return (
    pem && (
      <Button variant="default" onClick={() => downloadText(pem, file)}>
        {label}
      </Button>
    )
  );
}

/** The certificate of one of our exchange keys. */
export function OwnCertificate({ name }: { name: string }) {
  const query = useAnswer('getKeyCertificate', { name });
  const actions = (
    <>
      <Download label="Download certificate" pem={query.data?.certificate} file={`${name}.pem`} />
      <Download label="Download its root" pem={query.data?.authority} file={`${name}-root.pem`} />
    </>
  );
  return (
    <Section title="Certificate" actions={actions}>
      <QueryState query={query}>{(facts) => <Facts of={certificateFacts(facts)} />}</QueryState>
    </Section>
  );
}
