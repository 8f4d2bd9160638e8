import { readFile, rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { KeyroomClient } from '#api';
import { command } from '../command.js';
import { codeOf, Failure } from '../io/failure.js';
import { writeOutput } from '../io/files.js';
import { count, fields, indent, table } from '../io/layout.js';
import { note, show, toJson, type Lines, type Outcome } from '../io/output.js';
import { interrupted, stopped, stopSignal } from '../io/signals.js';
import { flag, integer, text, withDefault } from '../options.js';
import { eventColumns } from '../views/events.js';
import { defaultFolder, rehearsalFolder } from './folder.js';
import type { Service } from './installation.js';
import type { Access, ReaderReport } from './line.js';
import type { PadReport } from './pad.js';
import { readerTable, summary, troubleIn } from './views.js';

/** The address file signals that the demo is ready, so remove a stale one first, unless its demo still runs. */
async function start(folder: string, port: number | undefined, hsm: boolean): Promise<Service> {
  const path = join(folder, 'demo.json');
  const earlier = await readFile(path, 'utf8').catch(() => undefined);
  if (earlier !== undefined) await rm(path, { force: true });
  try {
    return await (await import('./installation.js')).startInstallation(folder, port, hsm);
  } catch (error) {
    const untouched = ['data_folder_busy', 'custody_mismatch', 'softhsm_missing'].includes(codeOf(error) ?? '');
    if (earlier !== undefined && untouched) await writeOutput(path, earlier, { secret: true });
    throw error;
  }
}

async function describeReaders({ url, tokens }: Access, reports: ReaderReport[], pads: PadReport[]): Promise<Lines> {
  const serial = reports.find(({ card }) => card)?.serial;
  const auditor = new KeyroomClient({ url, token: tokens.auditor });
  const trail = serial === undefined ? undefined : await auditor.call('searchAudit', { device: serial, limit: 40 });
  const { seq, event, key, detail } = eventColumns;
  const padTable = table(pads, {
    'PIN pad': (row) => row.serial,
    outcome: (row) => row.outcome,
    'key sets proven under': (row) => row.trouble ?? row.ksns,
  });
  return [
    reports.length > 0 && ['', indent(readerTable(reports))],
    pads.length > 0 && ['', indent(padTable)],
    trail && ['', `The trail of ${serial}:`, indent(table(trail.items.toReversed(), { seq, event, key, detail }))],
  ];
}

async function runDemo(service: Service, folder: string, size: number, staysUp: boolean, signal: AbortSignal) {
  const [{ seedDemo }, { crewOf, demoReaders, runLine }, { runPad }, { suggestions }] = await Promise.all([
    import('./seed.js'),
    import('./line.js'),
    import('./pad.js'),
    import('./suggestions.js'),
  ]);
  const carryOn = (doing: Lines) => {
    if (signal.aborted) throw interrupted();
    note(doing);
  };
  carryOn('Setting up the merchant, keys and profile...');
  const { tokens, factoryKey } = await seedDemo(service, folder);
  const access = { url: service.url, tokens };

  carryOn(size > 0 && `Provisioning ${count(size, 'simulated reader')} and a PIN pad...`);
  const readers = demoReaders(folder, size, factoryKey);
  const [reports, pads] = await Promise.all([
    runLine(crewOf(access), readers, signal),
    size > 0 ? runPad(access, folder, signal).then((pad) => [pad]) : [],
  ]);
  carryOn(undefined);
  const audit = await new KeyroomClient({ url: service.url, token: tokens.auditor }).call('verifyAudit', {});
  const { totals, sentence } = summary(reports, audit);
  const working = readers.find((_, at) => reports[at]?.card);
  const next = staysUp ? await suggestions(access, folder, working) : undefined;

  const trouble = troubleIn([...reports, ...pads], audit);
  const outcome: Outcome = {
    json: {
      ...totals,
      url: service.url,
      custody: service.status().custody,
      readers: reports,
      pads,
      ...next,
    },
    text: [
      await describeReaders(access, reports, pads),
      '',
      sentence,
      next && [
        '',
        fields({ Service: service.url, Console: next.console, Tokens: next.tokensFile }),
        ['', 'Decrypt a swipe:', `  ${next.curl}`],
        ['', 'Use the command line:', `  export KEYROOM_URL=${service.url} KEYROOM_TOKEN=${tokens.admin}`],
        ['', 'Ctrl-C stops the demo.'],
      ],
    ],
    failure:
      trouble.length > 0
        ? new Failure('demo_incomplete', [...trouble, `To start afresh, remove ${folder}.`].join('\n'))
        : undefined,
  };
  await writeOutput(join(folder, 'demo.json'), `${toJson(access, 2)}\n`, { secret: true });
  await show(outcome);
}

export const demo = command({
  options: {
    dataDir: text(
      'folder',
      `where it keeps everything (default: ${defaultFolder} or ${rehearsalFolder}; --hsm adds -hsm)`,
    ),
    port: integer('default 8420; 0 picks a free one', 0, 65_535),
    readers: withDefault(integer('how many simulated readers; unless 0, the test demo keys a PIN pad too', 0, 200), 3),
    hsm: flag('use a SoftHSM token, which is software, for custody'),
    production: flag('rehearse production: placeholder staff, two people for each step, and every control on'),
    code: text('name', "only print the one-time code of one of a rehearsal's staff"),
    exit: flag('stop when done, instead of staying up'),
  },
  async run({ dataDir, port, readers, hsm = false, production, code, exit }) {
    const usual = production || code !== undefined ? rehearsalFolder : defaultFolder;
    const folder = resolve(dataDir ?? (hsm ? `${usual}-hsm` : usual));
    if (code !== undefined) return (await import('./rehearsal/code.js')).showCode(folder, code);
    const signal = stopSignal();
    if (production) {
      await (await import('./rehearsal/rehearse.js')).rehearse({ folder, port, hsm, readers, staysUp: !exit }, signal);
      return undefined;
    }
    note(`Starting a test installation in ${folder}...`);
    const service = await start(folder, port, hsm);
    try {
      await runDemo(service, folder, readers, !exit, signal);
      if (!exit) await stopped(signal);
    } finally {
      await service.close();
    }
    return undefined;
  },
});
