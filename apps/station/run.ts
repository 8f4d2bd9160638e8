import { randomUUID } from 'node:crypto';
import { ApiError, type RunStep } from '#api';
import { ReaderSession, type ReaderLink, type ReaderPort } from '#link';
import type { Driver } from './drivers/driver.js';
import { drives } from './drivers/registry.js';
import { isAbortCode, isLineCode, runError, StationError, type AbortCode } from './error.js';
import { passed, type Emit, type ReaderResult } from './events.js';
import type { Labels } from './labels.js';
import { loginEnded, type Line } from './line.js';
import { pause } from './pause.js';
import type { Scans } from './scans.js';
import type { ServiceClient } from './service-client.js';
import { runStep } from './step.js';

/** What every port of a station shares. */
export interface StationContext {
  service: ServiceClient;
  driver: Driver;
  /** Set if the service could not name the model, so that `driver` is only the default one. */
  unknownModel?: ApiError;
  open: (opening: { id: string; port: string; maxFrameBytes?: number; scanned?: string }) => Promise<RunStep>;
  /** Absent for a qualification, and for a single pass that nobody watches. */
  line?: Line;
  scans?: Scans;
  labels?: Labels;
  /** Whether to use the reader's LED and beeper. */
  signals: boolean;
  emit: Emit;
  stop: AbortSignal;
}

/** The result for a reader that never got as far as a run. */
export function failedResult(port: string, { code, message }: StationError | ApiError): ReaderResult {
  return { port, serial: null, outcome: 'failed', code, message, warnings: [], run: null, durationMs: 0, batch: null };
}

/**
 * Takes a reader through one run: sends the commands that the service gives, and posts the replies. There is no result
 * if the line paused: the reader is then to be run again.
 */
export async function runReader(
  context: StationContext,
  port: ReaderPort,
  link: ReaderLink,
  scanned?: string,
): Promise<ReaderResult | undefined> {
  const { service, driver, line, emit, stop } = context;
  const started = performance.now();
  const id = randomUUID();
  const session = new ReaderSession(port, link);
  const prompt = (message: string) => emit({ type: 'prompt', port: port.name, message });
  let { serial } = link;
  let shown: string | undefined;
  let asked: string | undefined;
  const stage = ({ title, progress }: Pick<RunStep, 'title' | 'progress'>) => {
    if (shown !== `${serial} ${title}`) emit({ type: 'step', port: port.name, serial, title, progress });
    shown = `${serial} ${title}`;
  };
  emit({ type: 'reader', port: port.name, serial, baudRate: link.wire.hasBaudRate ? link.wire.baudRate : null });

  let step: RunStep | undefined;
  let verdict: Omit<ReaderResult, 'port' | 'serial' | 'run' | 'durationMs'>;
  try {
    step = await context.open({ id, port: port.name.slice(-200), maxFrameBytes: link.wire.maxFrameBytes, scanned });
    while (!step.result) {
      serial = step.serial ?? serial;
      if (step.model !== undefined && !drives(driver, step.model)) {
        throw new StationError(
          'stopped',
          `The profile is for a ${step.model}, not a ${driver.name}. Start the station again.`,
        );
      }
      stage(step);
      if (step.prompt && step.prompt !== asked)
        emit({ type: 'prompt', port: port.name, message: step.prompt, action: true });
      asked = step.prompt;
      if (step.pauseMs > 0) await pause(step.pauseMs, stop);
      if (stop.aborted) throw runError('stopped');
      const replies = await runStep(driver, session, step, { prompt, stage, signal: stop });
      step = await service.call('advanceRun', { id, step: step.step, replies });
    }
    serial = step.serial ?? serial;
    verdict = { ...step.result, batch: step.batch };
  } catch (error) {
    if (!(error instanceof StationError || error instanceof ApiError)) throw error;
    if (error instanceof ApiError && line) {
      await line.refresh();
      if (step && (line.paused || isLineCode(error.code))) await line.giveUp(id);
      if (line.paused) return undefined;
    }
    const ended = step && isAbortCode(error.code) ? await abort(service, id, error.code) : undefined;
    const refused = !step && error instanceof ApiError && !isLineCode(error.code);
    verdict = {
      ...failedResult(port.name, error),
      ...(error.code === loginEnded.code && loginEnded),
      outcome: refused ? 'refused' : 'failed',
      batch: ended?.batch ?? null,
    };
    // The service may have finished the run, and only its answer was lost.
    if (ended?.result && passed(ended.result)) verdict = { ...ended.result, batch: ended.batch };
  }

  const durationMs = Math.round(performance.now() - started);
  const result: ReaderResult = { ...verdict, port: port.name, serial, run: step ? id : null, durationMs };
  emit({ type: 'result', ...result });
  context.labels?.add(result);
  if (context.signals && !isAbortCode(result.code) && !isLineCode(result.code))
    await driver.showOutcome?.(link, passed(result));
  return result;
}

/** If the service cannot be told, it expires the run by itself. */
async function abort(service: ServiceClient, id: string, code: AbortCode): Promise<RunStep | undefined> {
  try {
    return await service.call('abortRun', { id, code });
  } catch (error) {
    if (error instanceof StationError || error instanceof ApiError) return undefined;
    throw error;
  }
}
