import { cartonStates, effectOfStep, factsOfStep, limits, sealStates, shippingSteps } from '#api';
import type { Carton, Movement, RequestOf, ShippingStep, StepFact, Whereabouts } from '#api';
import { command, group, type Definition } from '../command.js';
import { call } from '../connection/connect.js';
import { collect, listing, listOptions } from '../connection/listing.js';
import { UsageError } from '../io/failure.js';
import { readInput } from '../io/files.js';
import { count, fields, indent, table, when, type Columns } from '../io/layout.js';
import type { Lines, Outcome } from '../io/output.js';
import { confirm, onTerminal } from '../io/prompts.js';
import { choice, flag, integer, many, required, text, type OptionSpec } from '../options.js';
import { movementColumns } from '../views/movements.js';

type Request = RequestOf<'recordMovement'>;

const factOptions = {
  seal: choice('finding', "what the inspection of the readers' seals found", sealStates),
  carton: text('name', 'a name for the new carton'),
  sealNumber: text('number', 'the number of the seal on the carton'),
  carrier: text('name', 'who carries them'),
  tracking: text('number', "the carrier's number for the shipment"),
  place: text('text', 'where they came from, go to or are installed'),
  method: text('text', 'how they were destroyed'),
  witness: text('name', 'who saw it'),
  note: text('text', 'what happened, for the audit trail'),
} satisfies Record<StepFact, OptionSpec<string | undefined>>;

const readerOptions = {
  serial: many(text('serial', 'these readers')),
  list: text('file', 'the readers in this file, such as a scanner saves; - for standard input'),
  batch: text('name', "this batch's readers"),
};
const cartonOption = { inCarton: many(text('name', 'the readers in these cartons')) };
const dryRun = flag('only check it, and say what it would do');

function optionsFor(step: ShippingStep, except?: StepFact) {
  const { required: needed, optional } = factsOfStep[step];
  const spec = (fact: StepFact): OptionSpec<string | undefined> => ({
    ...factOptions[fact],
    required: needed.includes(fact),
  });
  const facts = [...needed, ...optional].filter((fact) => fact !== except);
  return Object.fromEntries(facts.map((fact) => [fact, spec(fact)])) as Partial<
    typeof factOptions
  > as typeof factOptions;
}

interface Input extends Omit<Request, 'step' | 'serials' | 'file' | 'cartons'> {
  serial?: string[];
  list?: string;
  inCarton?: string[];
  dryRun?: boolean;
  yes?: boolean;
}

async function record(step: ShippingStep, { serial, list, inCarton, dryRun, yes, ...rest }: Input): Promise<Outcome> {
  if ([serial, list, inCarton, rest.batch].filter(Boolean).length !== 1) {
    throw new UsageError('Name the readers in exactly one way, such as --serial, --list or --batch.');
  }
  const file = list && (await readInput(list, limits.file)).toString('base64');
  const request = { ...rest, step, serials: serial, file, cartons: inCarton };
  const words = step.replace('-', ' ');
  if (dryRun) {
    const json = await call('previewMovement', request);
    const summary = `${count(json.serials.length, 'reader')} would be recorded as ${words}. Nothing was changed.`;
    return { json, text: [indent(json.serials), summary], warnings: json.warnings };
  }
  const effect = effectOfStep[step];
  if (effect && !yes && onTerminal()) {
    const { serials, quarantined, retired } = await call('previewMovement', request);
    const keyed = quarantined.length + retired.length;
    const keys = keyed > 0 ? ` ${effect} That applies to ${keyed} of them.` : '';
    await confirm(`Record ${count(serials.length, 'reader')} as ${words}?${keys}`);
  }
  const json = await call('recordMovement', request);
  const summary = `Recorded ${count(json.count, 'reader')} as ${words} (movement ${json.number}).`;
  return { json, text: [summary, nextAfter(json)], warnings: json.warnings };
}

function nextAfter({ step, number, facts }: Movement): Lines {
  if (step === 'destroyed') return `For the record: keyroom report create destruction-certificate ${number}`;
  if (step === 'shipped')
    return 'Once they are installed, record them as deployed. Until then a swipe raises an alert.';
  return step === 'packed' && `For the carton: keyroom report create packing-list ${facts.carton}`;
}

function stepCommand(step: ShippingStep, summary: string): Definition {
  const effect = effectOfStep[step];
  const options = { ...readerOptions, ...cartonOption, ...optionsFor(step), dryRun };
  return command({
    summary,
    options: effect ? { ...options, yes: flag('do not ask for confirmation') } : options,
    notes:
      effect ?? (factsOfStep[step].required.includes('seal') ? 'A broken seal takes a reader out of use.' : undefined),
    run: (input) => record(step, input),
  });
}

const whereaboutsColumns: Columns<Whereabouts> = {
  serial: (row) => row.serial,
  step: (row) => (row.sealBroken ? `${row.step} (seal broken)` : row.step),
  carton: (row) => row.carton,
  merchant: (row) => row.merchant,
  batch: (row) => row.batch,
  since: (row) => when(row.since),
};

export const track = group({
  received: stepCommand('received', 'Record that readers arrived or were found, and the state of their seals'),
  deployed: stepCommand('deployed', 'Record that readers are installed and may take cards'),
  returned: stepCommand('returned', 'Record that readers came back from a merchant, and the state of their seals'),
  'sent-back': stepCommand('sent-back', 'Record that readers went back to their supplier'),
  lost: stepCommand('lost', 'Record that readers are lost or stolen'),
  destroyed: stepCommand('destroyed', 'Record that readers were destroyed'),

  list: command({
    summary: 'List where each reader is now',
    options: {
      step: choice('step', 'only those whose latest step is this', shippingSteps),
      merchant: text('name', "only this merchant's"),
      batch: text('name', "only this batch's"),
      movement: integer('only the readers of this movement', 1, 2_000_000_000),
      ...listOptions,
    },
    run: ({ limit, all, ...filter }) =>
      listing(
        { limit, all },
        (paging) => call('listWhereabouts', { ...filter, ...paging }),
        'No readers.',
        whereaboutsColumns,
      ),
  }),

  history: command({
    summary: 'List the recorded steps of one reader or of all, newest first',
    args: '[serial]',
    options: { step: choice('step', 'only those', shippingSteps), ...listOptions },
    run: ({ limit, all, ...filter }) =>
      listing(
        { limit, all },
        (paging) => call('listMovements', { ...filter, ...paging }),
        'No step is on record.',
        movementColumns,
      ),
  }),
});

const by = (movement: Movement | null) => movement && `${when(movement.recordedAt)} by ${movement.recordedBy}`;

const describe = ({ name, state, merchant, sealNumber, packing, shipment }: Carton) =>
  fields({
    Carton: name,
    State: state,
    Merchant: merchant,
    'Seal number': sealNumber,
    Readers: packing.count,
    Packed: by(packing),
    Shipped: by(shipment),
    To: shipment?.facts.place,
    Carrier: shipment?.facts.carrier,
    Tracking: shipment?.facts.tracking,
  });

export const carton = group({
  pack: command({
    summary: 'Record that provisioned readers are in a new carton, under a seal',
    args: '<carton>',
    options: { ...readerOptions, ...optionsFor('packed', 'carton'), dryRun },
    run: (input) => record('packed', input),
  }),

  ship: command({
    summary: 'Record that a carton has left; or all the cartons of some readers',
    args: '[name]',
    options: { ...cartonOption, ...readerOptions, ...optionsFor('shipped'), dryRun },
    run: ({ name, inCarton, ...input }) =>
      record('shipped', { ...input, inCarton: name ? [name, ...(inCarton ?? [])] : inCarton }),
  }),

  unpack: command({
    summary: 'Record that a carton was opened before it left, which voids its seal and packing list',
    args: '<name>',
    options: { note: required(text('text', 'why, for the audit trail')) },
    run: ({ name, note }) => record('unpacked', { inCarton: [name], note }),
  }),

  list: command({
    summary: 'List cartons, newest first',
    options: {
      state: choice('state', 'only those', cartonStates),
      batch: text('name', 'only those with readers of this batch'),
      ...listOptions,
    },
    run: ({ limit, all, ...filter }) =>
      listing({ limit, all }, (paging) => call('listCartons', { ...filter, ...paging }), 'No cartons.', {
        name: (row) => row.name,
        state: (row) => row.state,
        merchant: (row) => row.merchant,
        seal: (row) => row.sealNumber,
        readers: (row) => row.packing.count,
        packed: (row) => when(row.packing.recordedAt),
      }),
  }),

  show: command({
    summary: 'Show a carton, and where each reader that was packed in it is now',
    args: '<name>',
    async run({ name }) {
      const found = await call('getCarton', { name });
      const { items: readers } = await collect({ limit: limits.movedReaders }, (paging) =>
        call('listWhereabouts', { movement: found.packing.number, ...paging }),
      );
      return { json: { ...found, readers }, text: [describe(found), '', indent(table(readers, whereaboutsColumns))] };
    },
  }),
});
