import { Page, Section } from '../parts/layout.js';
import { PagedTable } from '../parts/table.js';
import { code, ref, State, time } from '../parts/values.js';

export function ExchangesPage() {
  return (
    <Page title="Exchanges" about="Keys sent to partners and received from them. Begin one on the partner's page.">
      <Section>
        <ExchangeTable />
      </Section>
    </Page>
  );
}

export function ExchangeTable({ partner }: { partner?: string }) {
  return (
    <PagedTable
      route="listExchanges"
      input={{ partner }}
      label="Exchanges"
      empty="No key has been sent or received."
      columns={{
        Time: (row) => time(row.completedAt ?? row.createdAt),
        Partner: (row) => ref('partner', row.partner),
        Direction: (row) => (row.direction === 'in' ? 'To us' : 'From us'),
        Method: (row) => (row.method === 'ecdh' ? 'ECDH' : 'TR-34'),
        State: (row) => <State of={row.state} />,
        Key: (row) => ref('key', row.key),
        "Key's check value": (row) => code(row.kcv),
        'Exchange key': (row) => ref('key', row.exchangeKey),
        Nonce: (row) => code(row.nonce),
      }}
    />
  );
}
