import type { BatchTotals } from '#api';
import { passed, type ReaderResult, type StationEvent } from '../events.js';
import { aboutLine, aboutReader } from './advice.js';
import { ksnsOf, type BriefingEvent } from './briefing.js';

/** Each state's colour. On a short screen, rows in the earlier states are shown first. */
export const states = {
  SCAN: 'yellow',
  FAIL: 'red',
  REFUSED: 'red',
  SWIPE: 'yellow',
  ACTION: 'yellow',
  CHECK: 'yellow',
  PASS: 'green',
  ALREADY: 'green',
  working: 'cyan',
  paused: 'dim',
  waiting: 'dim',
} as const;

export interface Row {
  port: string;
  serial: string;
  state: keyof typeof states;
  progress?: number;
  text: string;
  /** Its port has vanished, and the row stays only to show a failure. */
  gone?: true;
}

type PortEvent = Exclude<Extract<StationEvent, { port: string }>, { type: 'label' }>;

const isFailure = (row?: Row): row is Row => row !== undefined && states[row.state] === 'red';
/** What unplugging a reader can cause. */
const signsOfUnplugging = [undefined, 'port_missing', 'reader_garbled'];

/** What a station's events add up to. */
export class BoardState {
  readonly rows = new Map<string, Row>();
  /** By reader, so that none is counted twice. */
  readonly outcomes = new Map<string, 'passed' | 'already' | 'failed'>();
  readonly warnings = new Set<string>();
  /** Why each of these readers has no label. */
  readonly unlabelled = new Map<string, string>();
  briefing?: BriefingEvent & { at: number };
  batch?: BatchTotals;
  pause?: string;
  notice?: string;
  firstReaderAt?: number;

  apply(event: StationEvent, now: number): void {
    if (event.type === 'stopping') this.notice = 'Stopping at the next safe point.';
    else if (event.type === 'service') this.notice = event.state === 'away' ? event.message : undefined;
    else if (event.type === 'briefing') this.briefing = { ...event, at: now };
    else if (event.type === 'paused') this.pause = aboutLine(event);
    else if (event.type === 'resumed') this.pause = undefined;
    else if (event.type !== 'label') this.applyToPort(event);
    else if (event.sent) this.unlabelled.delete(event.serial);
    else this.unlabelled.set(event.serial, event.message);

    if (event.type === 'reader') this.firstReaderAt ??= now;
    if (event.type === 'result') this.count(event);
  }

  private applyToPort(event: PortEvent): void {
    const { port } = event;
    const before = this.rows.get(port);
    if (event.type === 'gone') {
      if (isFailure(before)) before.gone = true;
      else this.rows.delete(port);
      return;
    }
    if (event.type === 'waiting' && isFailure(before) && signsOfUnplugging.includes(event.code)) return;
    // A USB reader can bring a port of a new name, which then takes the place of the oldest that has vanished.
    const replaced = !before && [...this.rows.values()].find((row) => row.gone);
    if (replaced) this.rows.delete(replaced.port);
    this.rows.set(port, rowFor(event, before));
  }

  private count(result: ReaderResult): void {
    const reader = result.serial ?? result.port;
    const again = this.outcomes.get(reader) === 'passed' ? 'passed' : 'already';
    this.outcomes.set(reader, !passed(result) ? 'failed' : result.alreadyDone ? again : 'passed');
    this.batch = result.batch ?? this.batch;
    for (const warning of result.warnings) if (this.warnings.size < 3) this.warnings.add(warning);
  }
}

function rowFor(event: Exclude<PortEvent, { type: 'gone' }>, before?: Row): Row {
  const { port } = event;
  switch (event.type) {
    case 'waiting': {
      const { code = '', message } = event;
      if (message) return { port, serial: '', state: 'CHECK', text: aboutLine({ code, message }) };
      return { port, serial: '', state: 'waiting', text: 'Plug a reader in' };
    }
    // The serial is left out, so that the label is read and not the screen.
    case 'scan':
      if (event.turn) return { port, serial: '', state: 'SCAN', text: "Scan this reader's barcode" };
      return { port, serial: '', state: 'waiting', text: 'Wait for its turn to be scanned' };
    case 'prompt':
      return { port, serial: '', ...before, state: event.action ? 'ACTION' : 'SWIPE', text: event.message };
  }
  const serial = event.serial ?? '-';
  if (event.type === 'held') return { port, serial, state: 'paused', text: 'Leave it plugged in' };
  if (event.type === 'reader') return { port, serial, state: 'working', progress: 0, text: 'Opening a run' };
  if (event.type === 'step') return { port, serial, state: 'working', progress: event.progress, text: event.title };
  if (passed(event)) {
    const how = event.alreadyDone ? 'Already done' : `${(event.durationMs / 1000).toFixed(1)} s`;
    const text = [`${how}. Unplug it`, ksnsOf(event)].filter(Boolean).join('. ');
    return { port, serial, state: event.alreadyDone ? 'ALREADY' : 'PASS', progress: 1, text };
  }
  const state = event.outcome === 'refused' ? 'REFUSED' : 'FAIL';
  // Without a run, the reader itself has not been judged.
  const text = event.run === null ? aboutLine(event) : aboutReader(event);
  return { port, serial, state, progress: before?.progress, text };
}
