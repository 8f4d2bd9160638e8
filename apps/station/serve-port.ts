import type { ReaderPort } from '#link';
import { isAbortCode, StationError } from './error.js';
import { passed, type ReaderResult } from './events.js';
import { pause } from './pause.js';
import { failedResult, runReader, type StationContext } from './run.js';

/** A reader whose link keeps failing gets this many runs before it has to be plugged in again. */
const MAX_RUNS = 3;
/** A finished reader has left once it has missed this many polls in a row. */
const MAX_MISSED_POLLS = 2;

export async function serveOnce(context: StationContext, port: ReaderPort): Promise<ReaderResult> {
  try {
    context.emit({ type: 'waiting', port: port.name });
    return await runReader(context, port, await port.find(context.stop));
  } catch (error) {
    if (!(error instanceof StationError)) throw error;
    const { unknownModel } = context;
    // No answer to the default model's protocol says less than the reason why the model is unknown.
    const result: ReaderResult =
      unknownModel && ['reader_silent', 'reader_garbled'].includes(error.code)
        ? { ...failedResult(port.name, unknownModel), outcome: 'refused' }
        : failedResult(port.name, error);
    context.emit({ type: 'result', ...result });
    return result;
  } finally {
    await port.close();
  }
}

export interface WatchOptions {
  pollMs: number;
  record: (result: ReaderResult) => void;
  /** False once the port is no longer to be watched. */
  wanted: () => boolean;
}

/** Runs each reader that arrives on the port, once, until the station stops. */
export async function serveContinuously(context: StationContext, port: ReaderPort, watch: WatchOptions): Promise<void> {
  let last: { serial: string | null; result: ReaderResult; runs: number } | undefined;
  let misses = 0;
  let lastReported: string | undefined;
  const waiting = (problem?: StationError) => {
    if (lastReported === (problem?.code ?? '')) return;
    lastReported = problem?.code ?? '';
    context.emit({
      type: 'waiting',
      port: port.name,
      ...(problem && { code: problem.code, message: problem.message }),
    });
  };

  try {
    waiting();
    while (!context.stop.aborted && watch.wanted()) {
      try {
        const link = await (last ? port.poll() : port.probe(context.stop));
        const { serial } = link;
        const same = last?.serial === serial ? last : undefined;
        // A power-on is the only sign that a failed reader was replugged, or that one with no serial was replaced.
        const replugged = same && link.sawPowerOn && (serial === null || !passed(same.result));
        const retry = same && isAbortCode(same.result.code) && same.runs < MAX_RUNS;
        misses = 0;
        if ((!same || replugged || retry) && !context.stop.aborted) {
          const result = await runReader(context, port, link);
          watch.record(result);
          last = { serial, result, runs: same && !replugged ? same.runs + 1 : 1 };
          lastReported = undefined;
          if (result.code === 'link_lost') await port.close();
        }
        link.sawPowerOn = false;
      } catch (error) {
        if (!(error instanceof StationError)) throw error;
        if (++misses >= MAX_MISSED_POLLS) last = undefined;
        const expected = ['reader_silent', 'link_lost', 'stopped'].includes(error.code);
        if (!last) waiting(expected ? undefined : error);
      }
      await pause(watch.pollMs, context.stop);
    }
  } finally {
    await port.close();
  }
}
