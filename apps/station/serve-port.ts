import type { ReaderLink, ReaderPort } from '#link';
import { isAbortCode, isLineCode, runError, StationError } from './error.js';
import { passed, type ReaderResult } from './events.js';
import { pause } from './pause.js';
import { failedResult, runReader, type StationContext } from './run.js';

/** A reader whose link keeps failing gets this many runs before it has to be plugged in again. */
const MAX_RUNS = 3;
/** A finished reader has left once it has missed this many polls in a row. */
const MAX_MISSED_POLLS = 2;

const SCAN_POLL_MS = 500;

/** The reader's barcode, if its batch asks for one. The port is polled meanwhile, so a scan never goes to another reader. */
async function scanFor({ line, scans, stop }: StationContext, port: ReaderPort, { serial }: ReaderLink) {
  if (!scans || !line?.work?.scan || line.held) return undefined;
  const { scanned, leave } = scans.queue(port.name);
  const answer = scanned.then((text) => ({ text }));
  try {
    for (let misses = 0; ;) {
      const scan = await Promise.race([answer, pause(SCAN_POLL_MS, stop)]);
      if (stop.aborted) throw runError('stopped');
      const link = await port.poll().catch((error: unknown) => {
        const missed = error instanceof StationError && ['reader_silent', 'reader_garbled'].includes(error.code);
        if (!missed || ++misses > MAX_MISSED_POLLS) throw error;
      });
      if (!link) continue;
      misses = 0;
      if (link.serial !== serial) throw runError('reader_swapped');
      if (scan) return scan.text;
    }
  } finally {
    leave();
  }
}

export async function serveOnce(context: StationContext, port: ReaderPort): Promise<ReaderResult> {
  try {
    context.emit({ type: 'waiting', port: port.name });
    const link = await port.find(context.stop);
    const result = await runReader(context, port, link, await scanFor(context, port, link));
    if (!result) throw runError('stopped');
    return result;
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
  /** Kept while its reader stays, so that a pause or a cut link does not ask for it again. */
  let scan: { serial: string | null; text: string | undefined } | undefined;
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
  const held = (serial: string | null) => {
    if (lastReported !== `held ${serial}`) context.emit({ type: 'held', port: port.name, serial });
    lastReported = `held ${serial}`;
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
        const retry = same && (isAbortCode(same.result.code) || isLineCode(same.result.code)) && same.runs < MAX_RUNS;
        misses = 0;
        if ((!same || replugged || retry) && !context.stop.aborted) {
          let result: ReaderResult | undefined;
          if (!context.line?.paused) {
            lastReported = undefined;
            if (scan?.text === undefined || scan.serial !== serial || replugged) {
              last = same && !replugged ? same : undefined;
              scan = { serial, text: await scanFor(context, port, link) };
            }
            result = await runReader(context, port, link, scan.text);
          }
          last = result && { serial, result, runs: same && !replugged ? same.runs + 1 : 1 };
          if (result) watch.record(result);
          else held(serial);
          if (result && !isAbortCode(result.code) && !isLineCode(result.code)) scan = undefined;
          if (result?.code === 'link_lost') await port.close();
        }
        link.sawPowerOn = false;
      } catch (error) {
        if (!(error instanceof StationError)) throw error;
        if (++misses >= MAX_MISSED_POLLS) last = scan = undefined;
        const expected = ['reader_silent', 'link_lost', 'reader_swapped', 'stopped'].includes(error.code);
        if (!last) waiting(expected ? undefined : error);
      }
      await pause(watch.pollMs, context.stop);
    }
  } finally {
    await port.close();
  }
}
