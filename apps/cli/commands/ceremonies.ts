import { symmetricKeyTypes, type Ceremony } from '#api';
import { checkValuesOf, parseComponent } from '#kms/custody/check-values';
import type { SymmetricType } from '#kms/custody/key-policy';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { listing, listOptions } from '../connection/listing.js';
import { Failure, UsageError } from '../io/failure.js';
import { count, fields, indent, table, when } from '../io/layout.js';
import { note, wantsJson, type Lines, type Outcome } from '../io/output.js';
import { confirm, onTerminal, readSecret, showOnce } from '../io/prompts.js';
import { choice, flag, integer, many, reason, required, text } from '../options.js';
import { keyOptions } from './keys.js';
import { formatFor, saveReport } from './reports.js';

const witness = many(text('name', 'people who watch, and hold no component; they need no account'));

function paperwork({ shortName, custodians }: Ceremony): Lines {
  const unstored = custodians.filter(({ storage }) => !storage).map(({ name }) => name);
  return [
    '',
    unstored.length > 0 && [
      `No bag and safe are on record for ${unstored.join(' and ')}. Under their own login:`,
      `  keyroom ceremony store ${shortName} --bag NUMBER --safe NAME`,
    ],
    `To print the form and sign it: keyroom ceremony form ${shortName}`,
  ];
}

function nextSteps(ceremony: Ceremony): Lines {
  const { shortName: id, kind, state, custodians, currentShares } = ceremony;
  if (state === 'complete') return paperwork(ceremony);
  if (state !== 'open') return [];
  const waiting = custodians.filter(({ enteredAt }) => enteredAt === null).map(({ name }) => name);
  const missing = currentShares ? currentShares.needed - currentShares.given.length : 0;
  return [
    missing > 0 && [
      '',
      `Waiting for ${count(missing, 'current share')}, each from its holder:`,
      `  keyroom master-key give-share ${id}`,
    ],
    waiting.length > 0 && [
      '',
      `Waiting for ${waiting.join(' and ')}, each under their own login:`,
      kind !== 'enter' && `  keyroom ceremony take ${id}`,
      `  keyroom ceremony enter ${id}`,
    ],
  ];
}

function sharesGiven({ needed, given }: NonNullable<Ceremony['currentShares']>): string {
  return [
    `${given.length} of ${needed}`,
    ...given.map(({ number, givenBy }) => `share ${number} from ${givenBy}`),
  ].join(', ');
}

/** What a custodian agrees to by taking part. */
const termsOf = ({ keyName, keyType, bits, exportable, cryptoperiodDays, threshold, custodians }: Ceremony) => ({
  Key: keyName ? `${keyName} (${keyType}, ${bits} bits)` : 'the master key',
  Exportable: keyName ? exportable : undefined,
  Cryptoperiod: cryptoperiodDays && count(cryptoperiodDays, 'day'),
  Threshold: threshold && `${threshold} of ${custodians.length}`,
});

function describe(json: Ceremony): Outcome {
  const record = fields({
    Ceremony: json.shortName,
    ID: json.id,
    ...termsOf(json),
    State: json.reason ? `${json.state}: ${json.reason}` : json.state,
    'Current shares': json.currentShares ? sharesGiven(json.currentShares) : undefined,
    "Key's check value": json.kcv,
    Witnesses: json.witnesses.length > 0 ? json.witnesses.map(({ name }) => name) : undefined,
    Opened: `${when(json.openedAt)} by ${json.openedBy}`,
    Expires: json.state === 'open' ? when(json.expiresAt) : undefined,
  });
  const custodians = table(json.custodians, {
    custodian: (row) => row.name,
    ...(json.kind === 'enter' ? {} : { taken: (row) => row.taken }),
    entered: (row) => when(row.enteredAt),
    'component kcv': (row) => row.kcv,
    bag: (row) => row.storage?.bag,
    safe: (row) => row.storage?.safe,
  });
  return { json, text: [record, '', indent(custodians), nextSteps(json)] };
}

/** Shows the check value for a person to compare with their form. A script must give --kcv instead. */
async function comparedCheckValue({ keyType, bits }: Ceremony, component: string): Promise<string> {
  const bytes = parseComponent(component);
  if (bytes.length * 8 !== bits) {
    throw new Failure('bad_key_length', `The component has ${bytes.length * 2} hex digits; it needs ${bits / 4}.`);
  }
  const { kcv, legacyKcv } = checkValuesOf(keyType as SymmetricType, bytes);
  note(`Check value of what you typed: ${kcv}`);
  note(legacyKcv && `By the older method for AES keys (ECB of zeros): ${legacyKcv}`);
  await confirm('Is that the check value on your form?');
  return kcv;
}

/** Runs before the prompt, so that nobody opens an envelope for a component that would be refused. */
async function checkCanEnter({ shortName: id, kind, state, custodians }: Ceremony): Promise<void> {
  if (state !== 'open') throw new Failure(`ceremony_${state}`, `The ceremony is ${state}.`);
  const { name } = await call('whoAmI', {});
  const own = custodians.find((custodian) => custodian.name === name);
  if (!own) throw new Failure('not_a_custodian', `${name} is not one of this ceremony's custodians.`);
  if (own.enteredAt) throw new Failure('already_entered', `${name} has entered their component.`);
  if (kind !== 'enter' && !own.taken) throw new Failure('not_taken', `First run: keyroom ceremony take ${id}`);
}

const take = command({
  summary: 'See your generated component or share, once',
  args: '<id>',
  async run({ id }) {
    const json = await call('takeComponent', { id });
    const grouped = json.kcv === null ? json.component : json.component.replace(/.{4}(?!$)/g, '$& ');
    const secret = fields({ [json.kcv === null ? 'Share' : 'Component']: grouped, 'Its check value': json.kcv });
    const next = `Type it back from your copy: keyroom ceremony enter ${id}`;
    if (wantsJson() || !onTerminal() || !process.stdout.isTTY) return { json, text: [secret, next] };
    await showOnce(secret);
    return { json, text: next };
  },
});

const enter = command({
  summary: 'Enter your component, or type back the one that you took',
  args: '<id>',
  options: {
    componentFile: text('file', 'read the component from this file; or set KEYROOM_COMPONENT'),
    kcv: text('hex', "the component's check value; on a terminal it is shown for you to compare instead"),
  },
  async run({ id, componentFile, kcv }) {
    const current = await call('getCeremony', { id });
    await checkCanEnter(current);
    const compare = kcv === undefined && current.kind === 'enter';
    if (compare && !onTerminal()) throw new UsageError("Give the component's check value with --kcv.");
    note([fields({ ...termsOf(current), Custodians: current.custodians.map(({ name }) => name) }), '']);
    const label = current.kind === 'master-key' ? 'Your new share' : `Your component of ${current.keyName}`;
    const component = await readSecret({ label, variable: 'KEYROOM_COMPONENT', file: componentFile });
    if (compare) kcv = await comparedCheckValue(current, component);
    return describe(await call('enterComponent', { id: current.id, component, kcv }));
  },
});

export const ceremony = group({
  open: command({
    summary: 'Open a ceremony for a new key',
    args: '<name>',
    options: {
      type: required(choice('type', 'what the key is for', symmetricKeyTypes)),
      custodian: required(many(text('name', 'two or three people, who each hold one component'))),
      generate: flag('make the components here, instead of entering those of another party'),
      kcv: text('hex', 'the check value that the whole key must have'),
      witness,
      ...keyOptions,
    },
    run: async ({ generate, custodian, witness, ...rest }) =>
      describe(
        await call('openCeremony', {
          ...rest,
          kind: generate ? 'generate' : 'enter',
          custodians: custodian,
          witnesses: witness,
        }),
      ),
  }),

  list: command({
    summary: 'List ceremonies, newest first',
    options: listOptions,
    run: (listLimit) =>
      listing(listLimit, (paging) => call('listCeremonies', paging), 'No ceremonies.', {
        name: (row) => row.shortName,
        kind: (row) => row.kind,
        key: (row) => row.keyName,
        state: (row) => row.state,
        custodians: (row) => row.custodians.map(({ name }) => name),
        opened: (row) => when(row.openedAt),
      }),
  }),

  show: command({
    summary: 'Show a ceremony and who has yet to act',
    args: '<id>',
    notes: 'Here and in the other commands, the ID may be the short name, such as 3-kilo-tango.',
    run: async (input) => describe(await call('getCeremony', input)),
  }),

  take,
  enter,

  witness: command({
    summary: 'Record a witness of an open ceremony',
    args: '<id> <name>',
    run: async (input) => describe(await call('addWitness', input)),
  }),

  store: command({
    summary: 'Record where your component or share is kept',
    args: '<id>',
    options: {
      bag: required(text('number', 'the number of its tamper-evident bag')),
      safe: required(text('name', 'the safe, and the box in it')),
    },
    run: async (input) => describe(await call('recordStorage', input)),
  }),

  form: command({
    summary: "Write a ceremony's form, to print and sign; it holds no component",
    args: '<id>',
    options: { out: text('file', "where to write it (default: the form's own name, in this folder)") },
    async run({ id, out }) {
      const kind = 'ceremony-form';
      return saveReport(await call('createReport', { kind, subject: id, format: formatFor(kind, out) }), out);
    },
  }),

  abort: command({
    summary: 'Abort a ceremony and erase its components',
    args: '<id>',
    options: { reason },
    run: async (input) => describe(await call('abortCeremony', input)),
  }),
});

export const masterKey = group({
  rotate: command({
    summary: 'Open a ceremony that replaces the master key and its shares',
    options: {
      custodian: required(many(text('name', 'the people who will each hold a share'))),
      threshold: required(integer('how many shares will unseal the service', 2, 16)),
      witness,
    },
    run: async ({ custodian, threshold, witness }) =>
      describe(await call('rotateMasterKey', { custodians: custodian, threshold, witnesses: witness })),
  }),

  'give-share': command({
    summary: 'Agree to a rotation by giving your share of the current master key',
    args: '<id>',
    options: { shareFile: text('file', 'read the share from this file; or set KEYROOM_SHARE') },
    async run({ id, shareFile }) {
      const current = await call('getCeremony', { id });
      const { kind, state, custodians, openedBy } = current;
      if (kind !== 'master-key') throw new Failure('not_a_rotation', 'This ceremony does not replace the master key.');
      if (state !== 'open') throw new Failure(`ceremony_${state}`, `The ceremony is ${state}.`);
      const holders = custodians.map(({ name }) => name);
      note([fields({ ...termsOf(current), 'New shares go to': holders, 'Opened by': openedBy }), '']);
      await confirm('Hand the master key to these people?');
      const share = await readSecret({ label: 'Your current share', variable: 'KEYROOM_SHARE', file: shareFile });
      return describe(await call('giveCurrentShare', { id: current.id, share }));
    },
  }),
});
