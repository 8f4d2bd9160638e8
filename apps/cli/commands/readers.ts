import { hostname } from 'node:os';
import { stringify } from 'yaml';
import { parseKsn, transactionsLeft } from '#dukpt';
import * as station from '#station';
import { command } from '../command.js';
import { clientFor, clientOptions, findTarget } from '../connection/connect.js';
import { savedLogin } from '../connection/saved.js';
import { Failure, UsageError } from '../io/failure.js';
import { count, fields, indent, table } from '../io/layout.js';
import { wantsJson } from '../io/output.js';
import { confirm, fromEnvironment } from '../io/prompts.js';
import { keyboardScanner } from '../io/scanner.js';
import { stopSignal } from '../io/signals.js';
import { flag, many, required, text } from '../options.js';
import { asUsage, link, linkOptions, reader } from '../reader/link-options.js';

function failureOf(readers: station.ReaderResult[]): Failure | undefined {
  const bad = readers.filter(({ outcome }) => outcome !== 'provisioned');
  const [first] = bad;
  if (!first) return undefined;
  const causes = bad.map(({ serial, port, message }) => `${serial ?? port}: ${message}`);
  return new Failure(
    first.code,
    [`${bad.length} of ${count(readers.length, 'reader')} not provisioned.`, ...causes].join('\n'),
  );
}

/** Each reader counts once, by its last run. One that passed here and was then checked again still counts as passed. */
function summary(readers: station.ReaderResult[]): string {
  const last = new Map<string, string>();
  for (const { serial, port, outcome, alreadyDone } of readers) {
    const reader = serial ?? port;
    last.set(reader, alreadyDone && last.get(reader) !== 'provisioned' ? 'already done' : outcome);
  }
  const totals = ['provisioned', 'refused', 'failed', 'already done'].map(
    (wanted) => `${[...last.values()].filter((outcome) => outcome === wanted).length} ${wanted}`,
  );
  return `${totals.filter((total) => total !== '0 already done').join(', ')}.`;
}

/** Read afresh, since the operator logs in again from another terminal. */
async function currentToken(url: string): Promise<string | undefined> {
  const login = await savedLogin.read();
  return (await fromEnvironment('KEYROOM_TOKEN')) ?? (login?.url === url ? login.token : undefined);
}

const printer = (what: string) => text('printer', `${what}: a ZPL printer's tcp://HOST:PORT, or a file to append to`);

export const run = command({
  summary: 'Provision the readers on these ports, one after another until Ctrl-C',
  options: {
    reader: required(
      many(text('port', "a serial port, a pattern such as '/dev/ttyUSB*' or 'COM*', or tcp://HOST:PORT")),
    ),
    batch: text('name', 'an approved batch'),
    profile: text('name', 'instead of a batch, with --merchant (test only)'),
    merchant: text('name', 'whose readers they become'),
    once: flag('run the readers that are there now, then exit; 1 unless all are provisioned'),
    name: text('label', "this station in the records (default: its certificate's name, or the host name)"),
    replica: many(text('url', 'another address of the service, to try when one fails')),
    labels: printer('where to send a label as each reader passes'),
    noSignals: flag("leave the readers' LEDs and beepers alone"),
    jsonLines: flag('print each event as a line of JSON'),
    ...link,
  },
  async run({ reader, batch, profile, merchant, once, name, replica = [], labels, noSignals, jsonLines, ...rest }) {
    if (batch === undefined ? !profile || !merchant : (profile ?? merchant) !== undefined) {
      throw new UsageError('Give --batch, or else --profile and --merchant.');
    }
    if (jsonLines && wantsJson()) throw new UsageError('Give --json or --json-lines, not both.');
    const service = clientOptions(await findTarget({ asStation: true }));
    const options = { ...linkOptions(rest), readers: reader, batch, profile, merchant, once, signals: !noSignals };

    let display = jsonLines ? station.jsonLines(process.stdout) : station.plainLines(process.stderr);
    if (process.stderr.isTTY && !jsonLines) display = await station.liveTable(process.stderr, batch ?? profile);
    const json = await station
      .runStation({
        ...options,
        service: { ...service, url: [service.url, ...replica], currentToken: () => currentToken(service.url) },
        scanner: keyboardScanner,
        labels,
        station: name ?? hostname().slice(0, 64),
        signal: stopSignal(),
        onEvent: display.onEvent,
      })
      .catch(asUsage)
      .finally(display.close);

    return { json, text: !jsonLines && summary(json.readers), failure: once ? failureOf(json.readers) : undefined };
  },
});

export const label = command({
  summary: "Print a provisioned reader's label again",
  args: '<serial>',
  options: { labels: required(printer('where to send it')) },
  async run({ serial, labels }) {
    try {
      station.checkPrinter(labels);
    } catch (error) {
      asUsage(error);
    }
    const { zpl } = await clientFor(await findTarget({ asStation: true })).call('getDeviceLabel', { serial });
    await station.sendLabel(labels, zpl);
    return { json: { serial, printer: labels }, text: `Sent the label of ${serial} to ${labels}.` };
  },
});

export const ports = command({
  summary: 'List the serial ports that could have a reader',
  async run() {
    const found = await station.listPorts();
    const rows = table(found, {
      port: (port) => port.path,
      device: (port) => [port.manufacturer, port.product].filter(Boolean).join(' '),
      'USB ID': (port) => port.vendorId && `${port.vendorId}:${port.productId}`,
      'stable name': (port) => port.stablePath,
    });
    return { json: { ports: found }, text: found.length > 0 ? rows : 'No serial ports. Plug a reader in.' };
  },
});

export const inspect = command({
  summary: "Show a reader's identity, firmware and slots; loads nothing and needs no service",
  options: { reader, ...link },
  notes: "Reading a slot's KSN spends one of its transactions.",
  async run({ reader, ...rest }) {
    // Defer Ctrl-C: inspecting selects another slot for a moment, and must restore the selection.
    stopSignal();
    const found = await station.inspectReader(reader, linkOptions(rest)).catch(asUsage);
    const slots = found.slots.map((slot) => ({
      ...slot,
      transactionsLeft: slot.ksn === null ? null : transactionsLeft(parseKsn(slot.ksn)),
    }));
    const identity = fields({
      Serial: found.serial ?? 'none',
      Firmware: found.firmware?.text,
      Hardware: found.health.faults.length > 0 ? found.health.faults : 'no faults',
      Baud: found.baudRate,
      Output: found.output,
      'Rollover mode': found.rollover,
    });
    const rows = table(slots, {
      slot: ({ slot }) => (slot === found.selectedSlot ? `${slot} (selected)` : slot),
      state: (slot) => slot.state,
      ksn: (slot) => slot.ksn,
      'transactions left': (slot) => slot.transactionsLeft?.toLocaleString('en-US'),
    });
    return { json: { ...found, slots }, warnings: found.health.notices, text: [identity, '', indent(rows)] };
  },
});

export const qualify = command({
  summary: "Find a real reader's dialect, with test keys, and print the block for its profiles",
  options: {
    reader,
    hostKey: required(text('name', 'the host key that the reader trusts')),
    replaceHostKeyWith: text('name', 'also try I2, leaving the reader trusting this key'),
    eraseCaKeys: flag('also find out whether erasing the CA keys spares the host key; this may lock the reader'),
    yes: flag('do not ask for confirmation'),
    ...link,
  },
  async run({ reader, hostKey, replaceHostKeyWith, eraseCaKeys, yes, ...rest }) {
    const risk = eraseCaKeys ? ', and may be locked for good' : '';
    await confirm(`The reader's keys will be replaced with test keys${risk}. Go on?`, yes);
    const result = await station
      .qualifyReader({
        reader,
        hostKey,
        replaceHostKeyWith,
        eraseCaKeys,
        ...linkOptions(rest),
        service: clientOptions(await findTarget({ asStation: true })),
        station: hostname().slice(0, 64),
        signal: stopSignal(),
        onEvent: station.plainLines(process.stderr).onEvent,
      })
      .catch(asUsage);

    const { findings = [] } = result;
    const dialect = Object.fromEntries(
      findings.flatMap(({ field, value }) => (value === null ? [] : [[field, value]])),
    );
    const evidence = table(findings, {
      field: (row) => row.field,
      value: (row) => row.value ?? 'not settled',
      evidence: (row) => row.evidence,
    });
    const block = stringify({ dialect }).trimEnd().split('\n');
    return {
      json: { ...result, dialect },
      text: findings.length > 0 && [evidence, '', 'Put this in the profile:', '', block],
      failure: result.outcome === 'qualified' ? undefined : new Failure(result.code, result.message),
    };
  },
});
