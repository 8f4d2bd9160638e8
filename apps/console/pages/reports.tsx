import { Button, Progress } from '@mantine/core';
import { useMutation } from '@tanstack/react-query';
import { Fragment, useState, type ReactNode } from 'react';
import {
  allows,
  allReportKinds,
  batchReportKinds,
  reportFormatsOf,
  shippingReportKinds,
  type Report,
  type ReportFormat,
  type ReportKind,
} from '#api';
import { Action, Outcome, useDialog } from '../parts/dialog.js';
import { FieldError } from '../parts/field-errors.js';
import { Choice, Field, options, Pick } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';
import { Page, Section } from '../parts/layout.js';
import { Failure } from '../parts/query-state.js';
import { useShortcutTarget } from '../parts/shortcut.js';
import { PagedTable } from '../parts/table.js';
import { State, time, words } from '../parts/values.js';
import { downloadReport } from '../service/files.js';
import { useSession } from '../service/login.js';
import { call } from '../service/queries.js';
import { NamesOnReports } from './facility.js';

const kinds: Record<ReportKind, { about: string; fields?: ReactNode }> = {
  'injection-certificate': {
    about: 'Who put which key into a reader, when, and on whose approval.',
    fields: <Field name="subject" label="Device serial" />,
  },
  'batch-certificates': {
    about: 'A certificate for each device that a batch provisioned.',
    fields: <Pick name="subject" label="Batch" route="listBatches" />,
  },
  'access-review': { about: 'Who has which access: users, tokens, stations and grants of keys.' },
  'batch-reconciliation': {
    about: "What became of every line of a batch's manifest.",
    fields: <Pick name="subject" label="Batch" route="listBatches" />,
  },
  'ceremony-form': {
    about: "A ceremony's custodians, witnesses, bags and safes, with lines to sign.",
    fields: <Field name="subject" label="Ceremony's short name" />,
  },
  'key-inventory': { about: 'Every key, with its owners, its custodians and where its components are kept.' },
  'key-exposure': {
    about: 'The devices that a compromise of one key affects.',
    fields: <Pick name="subject" label="Key" route="listKeys" />,
  },
  'decryption-use': {
    about: 'Decryptions by merchant.',
    fields: (
      <>
        <Pick name="subject" label="Merchant" route="listMerchants" without="All merchants" />
        <Field name="from" label="From" type="datetime-local" optional />
        <Field name="to" label="Before" type="datetime-local" optional />
      </>
    ),
  },
  controls: { about: 'Each control with its current evidence, or a note that there is none.' },
  'processor-file': {
    about: "Each provisioned device's KSNs and check values, with its manifest row.",
    fields: <Pick name="subject" label="Batch" route="listBatches" />,
  },
  'packing-list': {
    about: "A carton's readers and seal number, with lines to sign.",
    fields: <Field name="subject" label="Carton" />,
  },
  'destruction-certificate': {
    about: 'Which readers were destroyed, how, and before whom.',
    fields: <Field name="subject" label="Number of the destruction" description="It is on the Shipping page." />,
  },
  'batch-labels': {
    about: 'A label for each provisioned device: A4 sheets, or ZPL for a label printer.',
    fields: <Pick name="subject" label="Batch" route="listBatches" />,
  },
};

function useOfferedKinds(): readonly [ReportKind, ...ReportKind[]] {
  const { roles } = useSession().me;
  if (allows(roles, 'reports:create')) return allReportKinds;
  if (!allows(roles, 'reports:own-batches')) return ['ceremony-form'];
  const own = [...batchReportKinds, ...shippingReportKinds] as const;
  return allows(roles, 'reports:ceremonies') ? [...own, 'ceremony-form'] : own;
}

function periodOf(form: FormValues) {
  const [from, to] = [form.time('from'), form.time('to')];
  if (from && to && from >= to) throw new FieldError('to', 'Give a time after the start');
  return { from, to };
}

const unfinished = ({ state }: Report) => state === 'queued' || state === 'running';

export function ReportsPage() {
  const { may } = useSession();
  return (
    <Page
      title="Reports"
      about="Evidence for an assessor, and each batch's processor file and labels."
      actions={
        <Action
          route="createReport"
          label="New report"
          submit="Create report"
          look="primary"
          input={(form) => ({
            kind: form.one('kind', allReportKinds),
            format: form.one('format', reportFormatsOf(form.one('kind', allReportKinds))),
            subject: form.optional('subject'),
            ...periodOf(form),
          })}
        >
          <ReportFields />
        </Action>
      }
    >
      <Section>
        <PagedTable
          route="listReports"
          input={{}}
          poll={(reports) => reports.some(unfinished) && 700}
          label="Reports"
          empty="No report has been made yet."
          columns={{
            Report: (report) => words(report.kind),
            Subject: (report) => report.subject,
            Format: (report) => report.format.toUpperCase(),
            State: (report) =>
              report.state === 'running' ? (
                <Progress aria-label="Progress" w={90} size="sm" value={Math.round(report.progress * 100)} />
              ) : (
                <>
                  <State of={report.state} /> {report.error}
                </>
              ),
            'SHA-256': ({ sha256 }) => sha256 && <code title={sha256}>{sha256.slice(0, 12)}…</code>,
            By: (report) => report.requestedBy,
            Requested: (report) => time(report.requestedAt),
          }}
          actions={(report) =>
            report.state === 'ready' && (
              <Button
                variant="subtle"
                size="compact-sm"
                aria-label={`Download ${report.fileName}`}
                onClick={() => downloadReport(report)}
              >
                Download
              </Button>
            )
          }
        />
      </Section>
      {may('getFacility') && <NamesOnReports />}
    </Page>
  );
}

function ReportFields() {
  const offered = useOfferedKinds();
  const [kind, setKind] = useState(offered[0]);
  const { about, fields } = kinds[kind];
  return (
    <>
      <Choice
        name="kind"
        label="Report"
        description={about}
        data={options(offered)}
        onChange={({ currentTarget }) => setKind(currentTarget.value as ReportKind)}
      />
      <Fragment key={kind}>{fields}</Fragment>
      <Choice
        key={reportFormatsOf(kind).join()}
        name="format"
        label="Format"
        data={reportFormatsOf(kind).map((value) => ({ value, label: value.toUpperCase() }))}
      />
    </>
  );
}

/** One click: queues a report (a PDF unless told otherwise), waits for it and downloads it. */
export function ReportButton({
  kind,
  subject,
  format,
  label,
  primary,
}: {
  kind: ReportKind;
  subject?: string;
  format?: ReportFormat;
  label: string;
  primary?: boolean;
}) {
  const show = useDialog();
  const { mutate, isPending } = useMutation({
    networkMode: 'always',
    async mutationFn() {
      let report = await call('createReport', { kind, subject, format });
      const deadline = Date.now() + 60_000;
      while (unfinished(report)) {
        if (Date.now() > deadline)
          throw new Error('The report is taking a while. It will be on the Reports page once a worker has made it.');
        await new Promise((resolve) => setTimeout(resolve, 400));
        report = await call('getReport', { id: report.id });
      }
      if (report.state === 'failed') throw new Error(report.error ?? 'The report failed.');
      downloadReport(report);
    },
    onError: (error) =>
      show({
        title: label,
        body: (
          <Outcome>
            <Failure error={error} />
          </Outcome>
        ),
      }),
  });
  useShortcutTarget(label, () => mutate());
  const offered = useOfferedKinds();
  if (!useSession().may('createReport') || !offered.includes(kind)) return null;
  return (
    <Button variant={primary ? 'filled' : 'default'} aria-disabled={isPending} onClick={() => isPending || mutate()}>
      {isPending ? 'Preparing…' : label}
    </Button>
  );
}
