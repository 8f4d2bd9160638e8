import { Link } from 'react-router';
import { factsOfStep, shippingSteps, type Carton, type Movement, type RequestOf, type Whereabouts } from '#api';
import { Choice, Field, options } from '../parts/fields.js';
import { Filters, useFilters } from '../parts/filters.js';
import { Facts, Hint, Notice, Page, Section } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { PagedTable } from '../parts/table.js';
import { count, ref, time, words } from '../parts/values.js';
import { useAnswer } from '../service/queries.js';
import { labelOf, RecordStep } from './record-step.js';
import { ReportButton } from './reports.js';

const tones: Partial<Record<string, string>> = { packed: 'busy', shipped: 'busy', deployed: 'good', lost: 'bad' };

export const stepTag = (step: string | null) =>
  step && (
    <span className="tag" data-tone={tones[step]}>
      {words(step)}
    </span>
  );

const cartonLink = (name: string | null) => name && <Link to={`/shipping/${encodeURIComponent(name)}`}>{name}</Link>;

/** A carton is unpacked from its own page. */
const otherSteps = shippingSteps.filter((step) => step !== 'unpacked');

export function ShippingPage() {
  const filters = useFilters();
  const serial = filters.optional('serial');
  const step = filters.maybe('step', shippingSteps);
  return (
    <Page
      title="Shipping"
      about="Each reader's chain of custody, from its arrival to its destruction."
      actions={<StepButtons />}
    >
      <Section title="Cartons">
        <Cartons />
      </Section>
      <Section title="Readers">
        <Filters>
          <Field name="serial" label="Serial" required={false} maxLength={64} />
          <Choice
            name="step"
            label="Latest step"
            required={false}
            data={[{ value: '', label: 'Any' }, ...options(shippingSteps)]}
          />
        </Filters>
        <Readers serial={serial} step={step} />
      </Section>
      <Section title={serial ? `Steps of ${serial}` : 'Recorded steps'}>
        <Movements serial={serial} />
      </Section>
    </Page>
  );
}

function StepButtons({ batch }: { batch?: string }) {
  return (
    <>
      <RecordStep label="Receive readers" steps={['received']} batch={batch} />
      <RecordStep label="Record a step" steps={otherSteps} />
      <RecordStep label="Pack a carton" steps={['packed']} batch={batch} look="primary" />
    </>
  );
}

export function BatchCartons({ batch }: { batch: string }) {
  return (
    <Section title="Cartons" actions={<StepButtons batch={batch} />}>
      <Cartons batch={batch} />
    </Section>
  );
}

export function DeviceMovements({ serial }: { serial: string }) {
  const readers = { serials: [serial] };
  const action = <RecordStep label="Record a step" title={`Record a step for ${serial}`} readers={readers} />;
  return (
    <Section title="Chain of custody" actions={action}>
      <Movements serial={serial} />
    </Section>
  );
}

function Cartons({ batch }: { batch?: string }) {
  return (
    <PagedTable
      route="listCartons"
      input={{ batch }}
      label="Cartons"
      empty="No carton has been packed yet."
      columns={{
        Carton: (carton) => cartonLink(carton.name),
        State: (carton) => stepTag(carton.state),
        Merchant: (carton) => carton.merchant,
        'Seal number': (carton) => carton.sealNumber,
        Readers: (carton) => count(carton.packing.count),
        Packed: (carton) => time(carton.packing.recordedAt),
        Destination: (carton) => carton.shipment?.facts.place,
      }}
      actions={({ name, state }) =>
        state === 'packed' && (
          <RecordStep
            label="Ship"
            title={`Ship ${name}`}
            steps={['shipped']}
            readers={{ cartons: [name] }}
            look="row"
          />
        )
      }
    />
  );
}

/** A reader that was never keyed has no device page, so each serial leads to its steps. */
const serialLink = ({ serial }: Whereabouts) => (
  <Link className="name" to={`/shipping?serial=${encodeURIComponent(serial)}`}>
    {serial}
  </Link>
);

function Readers(input: RequestOf<'listWhereabouts'>) {
  return (
    <PagedTable
      route="listWhereabouts"
      input={input}
      label="Readers"
      empty={Object.values(input).some(Boolean) ? 'No reader matches.' : 'No step has been recorded for any reader.'}
      columns={{
        Serial: serialLink,
        'Latest step': (reader) => (
          <>
            {stepTag(reader.step)} {reader.sealBroken && 'Seal broken'}
          </>
        ),
        Carton: (reader) => cartonLink(reader.carton),
        Merchant: (reader) => reader.merchant,
        Batch: (reader) => ref('batch', reader.batch),
        Since: (reader) => time(reader.since),
      }}
    />
  );
}

function factsOf({ step, facts }: Movement) {
  const { required, optional } = factsOfStep[step];
  return [...required, ...optional].map((fact) => {
    const value = facts[fact];
    return (
      value && (
        <div key={fact}>
          {labelOf(step, fact)}: {fact === 'carton' ? cartonLink(value) : value}
        </div>
      )
    );
  });
}

function Movements({ serial }: { serial?: string }) {
  return (
    <PagedTable
      route="listMovements"
      input={{ serial }}
      label="Recorded steps"
      empty="No step has been recorded."
      columns={{
        'No.': (movement) => movement.number,
        Time: (movement) => time(movement.recordedAt),
        Step: (movement) => stepTag(movement.step),
        Readers: (movement) => count(movement.count),
        By: (movement) => movement.recordedBy,
        Details: factsOf,
      }}
      actions={({ step, number }) =>
        step === 'destroyed' && (
          <ReportButton kind="destruction-certificate" subject={String(number)} label="Certificate" />
        )
      }
    />
  );
}

export function CartonPage({ name }: { name: string }) {
  const query = useAnswer('getCarton', { name });
  const state = query.data?.state;
  const readers = { cartons: [name] };
  return (
    <Page
      title={name}
      parent={['Shipping', '/shipping']}
      tag={state && stepTag(state)}
      actions={
        <>
          {state && <ReportButton kind="packing-list" subject={name} label="Packing list" />}
          {state === 'packed' && (
            <>
              <RecordStep label="Record a step" steps={['unpacked', 'lost']} readers={readers} />
              <RecordStep label="Ship" title={`Ship ${name}`} steps={['shipped']} readers={readers} look="primary" />
            </>
          )}
          {state === 'shipped' && (
            <RecordStep label="Record a step" steps={['deployed', 'returned', 'lost', 'destroyed']} readers={readers} />
          )}
        </>
      }
    >
      <QueryState query={query}>{(carton) => <CartonBody {...carton} />}</QueryState>
    </Page>
  );
}

const byWhom = (movement: Movement | null) =>
  movement && (
    <>
      {time(movement.recordedAt)} by {movement.recordedBy}
    </>
  );

function CartonBody({ state, merchant, sealNumber, packing, shipment }: Carton) {
  return (
    <>
      {state === 'unpacked' && <Notice tone="warn">This carton was opened. Its seal and packing list are void.</Notice>}
      <Section title="Carton">
        <Facts
          of={{
            Merchant: merchant,
            'Seal number': sealNumber,
            Readers: count(packing.count),
            Packed: byWhom(packing),
            Note: packing.facts.note,
            Shipped: byWhom(shipment),
            Destination: shipment?.facts.place,
            Carrier: shipment?.facts.carrier,
            'Tracking number': shipment?.facts.tracking,
          }}
        />
      </Section>
      <Section title="Readers">
        <Hint>Each reader that was packed in it, and where that reader is now.</Hint>
        <Readers movement={packing.number} />
      </Section>
    </>
  );
}
