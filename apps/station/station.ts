import { setMaxListeners } from 'node:events';
import { ApiError, type RequestOf } from '#api';
import { checkLinkOptions, ReaderPort, type LinkOptions } from '#link';
import { allDrivers, driverFor } from './drivers/registry.js';
import { StationError } from './error.js';
import type { Emit, ReaderResult } from './events.js';
import { Labels } from './labels.js';
import { Line } from './line.js';
import { pause } from './pause.js';
import { deviceOf, isPattern, matchingPorts } from './ports.js';
import { checkPrinter } from './printer.js';
import { failedResult, type StationContext } from './run.js';
import { Scans, type Scanner } from './scans.js';
import { serveContinuously, serveOnce } from './serve-port.js';
import { ServiceClient, type ServiceOptions } from './service-client.js';

interface SharedOptions extends LinkOptions {
  service: ServiceOptions;
  /** The readers' model, as a profile names it. By default the service is asked, or for a qualification, `bezel5`. */
  model?: string;
  /** This station's name in the service's records. */
  station?: string;
  /** Stops at a safe point: each run ends between two steps, and the service is told. */
  signal?: AbortSignal;
  /** How long to wait for an unavailable service. By default a minute with `once`, otherwise for ever. */
  serviceWaitMs?: number;
  onEvent?: Emit;
}

export interface StationOptions extends SharedOptions, Pick<RequestOf<'openRun'>, 'batch' | 'profile' | 'merchant'> {
  /** Serial ports, patterns with `*`, and `tcp://HOST:PORT`. */
  readers: string[];
  /** Runs the readers that are there now and returns. Otherwise the station goes on until the signal aborts. */
  once?: boolean;
  /** How often each port is polled for a reader leaving or arriving. 500 by default. */
  pollMs?: number;
  /** False leaves the reader's LED and beeper alone. */
  signals?: boolean;
  /** Used if the batch asks for each reader's serial to be scanned. */
  scanner?: Scanner;
  /** Where to send a ZPL label as each reader passes: a file to append to, or a printer's tcp://HOST:PORT. */
  labels?: string;
}

export interface QualifyOptions extends SharedOptions, Omit<RequestOf<'openQualification'>, 'id' | 'port'> {
  reader: string;
}

type DriverChoice = Pick<StationContext, 'driver' | 'unknownModel'>;

/** A batch or a profile that does not exist is refused for each reader, when its run is opened. */
async function chooseDriver(service: ServiceClient, { model, batch, profile }: StationOptions): Promise<DriverChoice> {
  try {
    return { driver: driverFor(model ?? (await service.call('getRunModel', { batch, profile })).model) };
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    return { driver: driverFor(), unknownModel: error };
  }
}

/** Before the model is known: refuses options that suit none. */
function checkForAnyModel(options: StationOptions): void {
  const { baudRate } = options;
  const fitting = allDrivers.find(({ baudRates }) => baudRate !== undefined && baudRates.includes(baudRate));
  checkLinkOptions(
    options.readers,
    options.model === undefined && fitting ? fitting : driverFor(options.model),
    options,
  );
}

/** Sets up what the ports share, and takes it down however the work ends. */
async function withContext<Result>(
  choose: (service: ServiceClient) => DriverChoice | Promise<DriverChoice>,
  options: SharedOptions & Pick<StationOptions, 'once' | 'signals'>,
  open: (service: ServiceClient, opening: { id: string; port: string }) => ReturnType<StationContext['open']>,
  work: (context: StationContext, halt: () => void) => Promise<Result>,
): Promise<Result> {
  const { signal, onEvent: emit = () => undefined } = options;
  const stopper = new AbortController();
  setMaxListeners(0, stopper.signal);
  const halt = () => stopper.abort();
  const stopping = () => {
    emit({ type: 'stopping' });
    halt();
  };
  const maxWaitMs = options.serviceWaitMs ?? (options.once ? 60_000 : Infinity);
  const service = new ServiceClient(options.service, maxWaitMs, emit, stopper.signal);
  if (signal?.aborted) halt();
  signal?.addEventListener('abort', stopping);
  try {
    await service.check();
    const signals = options.signals ?? true;
    return await work(
      {
        service,
        ...(await choose(service)),
        open: (opening) => open(service, opening),
        signals,
        emit,
        stop: stopper.signal,
      },
      halt,
    );
  } finally {
    signal?.removeEventListener('abort', stopping);
    halt();
  }
}

/** Each port once, under the first name given for it. */
async function distinctPorts(readers: string[]): Promise<string[]> {
  const names: string[] = [];
  for (const reader of readers) names.push(...(isPattern(reader) ? await matchingPorts(reader) : [reader]));
  const devices = names.map(deviceOf);
  return names.filter((_, at) => devices.indexOf(devices[at] ?? '') === at);
}

async function runOnce(
  context: StationContext,
  readers: string[],
  portFor: (name: string) => ReaderPort,
): Promise<ReaderResult[]> {
  const names = await distinctPorts(readers);
  if (names.length > 0) return Promise.all(names.map((name) => serveOnce(context, portFor(name))));
  const unmatched = readers.map((pattern) =>
    failedResult(pattern, new StationError('port_missing', `No port matches ${pattern}. Plug a reader in.`)),
  );
  for (const result of unmatched) context.emit({ type: 'result', ...result });
  return unmatched;
}

async function runUntilStopped(
  context: StationContext,
  { readers, pollMs = 500 }: StationOptions,
  portFor: (name: string) => ReaderPort,
  halt: () => void,
): Promise<ReaderResult[]> {
  const results: ReaderResult[] = [];
  const workers = new Map<string, Promise<void>>();
  const errors: unknown[] = [];
  let present: string[] = [];
  const serve = async (name: string) => {
    try {
      const wanted = () => present.includes(name);
      await serveContinuously(context, portFor(name), { pollMs, wanted, record: (result) => results.push(result) });
      if (!wanted()) context.emit({ type: 'gone', port: name });
    } catch (error) {
      errors.push(error);
      halt();
    }
  };
  while (!context.stop.aborted) {
    present = await distinctPorts(readers);
    for (const name of present.filter((candidate) => !workers.has(candidate))) {
      workers.set(
        name,
        serve(name).finally(() => workers.delete(name)),
      );
    }
    await pause(pollMs, context.stop);
  }
  await Promise.all(workers.values());
  if (errors.length > 0) throw errors[0];
  return results;
}

/** Adds what goes on beside the runs: reports to the service, the scanner and the printer. */
async function atBench(
  shared: StationContext,
  options: StationOptions,
  work: (context: StationContext) => Promise<ReaderResult[]>,
): Promise<ReaderResult[]> {
  const { service, emit } = shared;
  const { station, batch, profile, merchant, once, scanner, pollMs = 500 } = options;
  const done = new AbortController();
  const scans = new Scans(scanner, emit, done.signal);
  const show: Emit = (event) => {
    if (event.type === 'briefing' && event.work?.scan) scans.listen();
    emit(event);
  };
  const attended = !once || options.onEvent !== undefined || scanner !== undefined;
  const line = attended ? new Line(service, { station, batch, profile, merchant }, !once, show) : undefined;
  const labels = options.labels === undefined ? undefined : new Labels(options.labels, service, emit);
  await line?.refresh();
  const reporting = line?.keepReporting(done.signal, 2 * pollMs);
  try {
    return await work({ ...shared, line, scans, labels });
  } finally {
    done.abort();
    await Promise.all([reporting, labels?.close()]);
  }
}

/**
 * Provisions the readers on many ports at once. A port's or a reader's failure is in its result. It throws only
 * before any reader is touched: a `StationError` for bad options or an unreachable service, an `ApiError` for a
 * refused token.
 */
export async function runStation(options: StationOptions): Promise<{ readers: ReaderResult[] }> {
  const { batch, profile, merchant, station } = options;
  checkForAnyModel(options);
  if (batch === undefined ? !profile || !merchant : profile !== undefined || merchant !== undefined) {
    throw new StationError('bad_option', 'Name either a batch, or a profile and a merchant.');
  }
  if (options.labels !== undefined) checkPrinter(options.labels);
  const sharedSettings = {};
  const readers = await withContext(
    (service) => chooseDriver(service, options),
    options,
    (service, opening) => service.call('openRun', { ...opening, station, batch, profile, merchant }),
    (context, halt) => {
      checkLinkOptions(options.readers, context.driver, options);
      const portFor = (name: string) => new ReaderPort(name, context.driver, options, sharedSettings);
      return atBench(context, options, (bench) =>
        options.once ? runOnce(bench, options.readers, portFor) : runUntilStopped(bench, options, portFor, halt),
      );
    },
  );
  return { readers };
}

/** Asks the service to find one reader's dialect. The result carries the findings. */
export async function qualifyReader(options: QualifyOptions): Promise<ReaderResult> {
  const { reader, station, hostKey, replaceHostKeyWith, eraseCaKeys } = options;
  const driver = driverFor(options.model);
  checkLinkOptions([reader], driver, options);
  return withContext(
    () => ({ driver }),
    { ...options, once: true },
    (service, opening) =>
      service.call('openQualification', { ...opening, station, hostKey, replaceHostKeyWith, eraseCaKeys }),
    (context) => serveOnce(context, new ReaderPort(reader, driver, options)),
  );
}
