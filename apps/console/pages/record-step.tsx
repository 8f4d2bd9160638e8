import { Textarea } from '@mantine/core';
import { use, useState } from 'react';
import { effectOfStep, factsOfStep, sealStates, shippingSteps, type ShippingStep, type StepFact } from '#api';
import type { AnswerOf, RequestOf } from '#api';
import { Action } from '../parts/dialog.js';
import { Choice, Field, options, Pick } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';
import { FieldErrors } from '../parts/form.js';
import { Notice, Warnings } from '../parts/layout.js';
import { count, words } from '../parts/values.js';
import { base64Of } from '../service/files.js';
import { ReportButton } from './reports.js';

type Request = RequestOf<'recordMovement'>;
type Readers = { serials: string[] } | { cartons: string[] };

interface RecordStepProps {
  label: string;
  title?: string;
  /** With more than one, the form asks which. */
  steps?: readonly ShippingStep[];
  /** Without them, the form asks for a scanned list, a file or a batch. */
  readers?: Readers;
  /** The batch that the form offers first. */
  batch?: string;
  look?: 'primary' | 'row';
}

/** A button and a form that record one step of the chain of custody. */
export function RecordStep({ steps = shippingSteps, readers, batch, ...button }: RecordStepProps) {
  async function input(form: FormValues): Promise<Request> {
    const step = form.one('step', steps);
    const { required, optional } = factsOfStep[step];
    const facts = Object.fromEntries([...required, ...optional].map((fact) => [fact, form.optional(fact)]));
    return { step, ...facts, ...(readers ?? (await readersOf(form))) };
  }
  return (
    <Action route="recordMovement" {...button} submit="Record" input={input} result={(done) => <Recorded {...done} />}>
      <StepFields steps={steps} asksForReaders={!readers} batch={batch} />
    </Action>
  );
}

async function readersOf(form: FormValues): Promise<Partial<Request>> {
  if (form.text('way') === 'batch') return { batch: form.text('batch') };
  if (form.text('way') === 'file') return { file: await base64Of(form.file('file')) };
  return {
    serials: form
      .text('serials')
      .split(/[\s,;]+/)
      .filter(Boolean),
  };
}

function Recorded({ step, count: readers, number, facts, warnings }: AnswerOf<'recordMovement'>) {
  return (
    <>
      <Notice tone="good">
        Recorded {count(readers)} {readers === 1 ? 'reader' : 'readers'} as {words(step).toLowerCase()}.
        {step === 'shipped' && ' A swipe raises an alert until its reader is recorded as deployed.'}
      </Notice>
      <Warnings of={warnings} />
      {step === 'packed' && <ReportButton kind="packing-list" subject={facts.carton} label="Packing list" primary />}
      {step === 'destroyed' && (
        <ReportButton kind="destruction-certificate" subject={String(number)} label="Destruction certificate" primary />
      )}
    </>
  );
}

const factLabels: Record<StepFact, string> = {
  seal: 'Seal',
  carton: 'Carton name',
  sealNumber: 'Seal number',
  carrier: 'Carrier',
  tracking: 'Tracking number',
  place: 'Place',
  method: 'Method',
  witness: 'Witness',
  note: 'Note',
};
const placeLabels: Partial<Record<ShippingStep, string>> = {
  received: 'From',
  returned: 'From',
  shipped: 'Destination',
  'sent-back': 'Destination',
};
export const labelOf = (step: ShippingStep, fact: StepFact) =>
  (fact === 'place' ? placeLabels[step] : undefined) ?? factLabels[fact];

function StepFields(props: { steps: readonly ShippingStep[]; asksForReaders: boolean; batch?: string }) {
  const { steps, asksForReaders, batch } = props;
  const [step, setStep] = useState(steps.length === 1 ? steps[0] : undefined);
  const { required = [], optional = [] } = step ? factsOfStep[step] : {};
  return (
    <>
      {steps.length === 1 ? (
        <input type="hidden" name="step" value={step} />
      ) : (
        <Choice
          name="step"
          label="Step"
          data={[{ value: '', label: 'Choose…' }, ...options(steps)]}
          onChange={({ currentTarget: { value } }) => setStep(steps.find((known) => known === value))}
        />
      )}
      {step && effectOfStep[step] && <Notice tone="warn">{effectOfStep[step]}</Notice>}
      {asksForReaders && <ReaderFields batch={batch} />}
      {step &&
        [...required, ...optional].map((fact) =>
          fact === 'seal' ? (
            <Choice
              key={fact}
              name={fact}
              label={labelOf(step, fact)}
              description="What you found on inspection. A broken seal takes a reader out of use."
              data={[{ value: '', label: 'Choose…' }, ...options(sealStates)]}
            />
          ) : (
            <Field key={fact} name={fact} label={labelOf(step, fact)} optional={optional.includes(fact)} />
          ),
        )}
    </>
  );
}

function ReaderFields({ batch }: { batch?: string }) {
  const [way, setWay] = useState(batch ? 'batch' : 'scan');
  const error = use(FieldErrors).serials;
  return (
    <>
      <Choice
        name="way"
        label="Readers"
        value={way}
        onChange={({ currentTarget }) => setWay(currentTarget.value)}
        data={[
          { value: 'scan', label: 'Scan or type their serials' },
          { value: 'file', label: 'Those in a file' },
          { value: 'batch', label: 'Those of a batch' },
        ]}
      />
      {way === 'scan' && (
        <Textarea
          name="serials"
          label="Serials"
          description="One on each line."
          rows={6}
          required
          withAsterisk={false}
          spellCheck={false}
          error={error}
        />
      )}
      {way === 'file' && (
        <Field name="file" label="File" description="CSV, TSV, .xlsx, or one serial on each line." type="file" />
      )}
      {way === 'batch' && (
        <Pick
          name="batch"
          label="Batch"
          route="listBatches"
          where={({ state }) => state !== 'rejected'}
          initial={batch}
          description="Readers that have taken this step already are left out."
        />
      )}
    </>
  );
}
