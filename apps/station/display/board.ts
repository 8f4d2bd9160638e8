import type { BatchTotals } from '#api';
import { printable } from '#link';
import { passed, type StationEvent } from '../events.js';
import { fit, wrap } from './text.js';

const colours = { red: 31, green: 32, yellow: 33, cyan: 36, bold: 1, dim: 2 };

/** Each state's colour. On a short screen, rows in the earlier states are shown first. */
const states = {
  FAIL: 'red',
  REFUSED: 'red',
  SWIPE: 'yellow',
  ACTION: 'yellow',
  CHECK: 'yellow',
  PASS: 'green',
  working: 'cyan',
  waiting: 'dim',
} as const;

interface Row {
  port: string;
  serial: string;
  state: keyof typeof states;
  progress?: number;
  text: string;
}

export interface Screen {
  columns: number;
  rows: number;
  colour: boolean;
}

const BAR = 10;
const byNumber = new Intl.Collator('en', { numeric: true }).compare;

/** The state of a line, as a table that fits the screen. */
export class Board {
  private readonly rows = new Map<string, Row>();
  /** Whether each reader's latest run passed. */
  private readonly outcomes = new Map<string, boolean>();
  private readonly warnings = new Set<string>();
  private batch?: BatchTotals;
  private notice?: string;
  private firstReaderAt?: number;

  constructor(private readonly title = 'Keyroom station') {}

  apply(event: StationEvent, now: number): void {
    if (event.type === 'stopping') this.notice = 'Stopping at the next safe point.';
    else if (event.type === 'service') this.notice = event.state === 'away' ? event.message : undefined;
    else if (event.type === 'gone') this.rows.delete(event.port);
    else this.rows.set(event.port, this.rowFor(event));

    if (event.type === 'reader') this.firstReaderAt ??= now;
    if (event.type !== 'result') return;
    this.outcomes.set(event.serial ?? event.port, passed(event));
    this.batch = event.batch ?? this.batch;
    for (const warning of event.warnings) if (this.warnings.size < 3) this.warnings.add(warning);
  }

  /** The last drawing may be taller than the screen. */
  render(screen: Screen, now: number, last = false): string {
    const paint = (colour: keyof typeof colours, text: string) =>
      screen.colour ? `\x1b[${colours[colour]}m${text}\x1b[0m` : text;
    const width = Math.max(40, screen.columns - 1);
    const all = [...this.rows.values()].sort((a, b) => byNumber(a.port, b.port));
    const widest = (field: 'port' | 'serial', most: number) =>
      Math.min(most, Math.max(6, ...all.map((row) => row[field].length)));
    const [portWidth, serialWidth] = [
      widest('port', Math.floor(width * 0.28)),
      widest('serial', Math.floor(width / 4)),
    ];
    const barWidth = width >= 72 ? BAR + 2 : 0;
    const textWidth = Math.max(1, width - portWidth - serialWidth - barWidth - 13);

    const draw = (row: Row): string[] => {
      const colour = states[row.state];
      const port = row.port.length > portWidth ? `…${row.port.slice(1 - portWidth)}` : row.port.padEnd(portWidth);
      const filled = Math.round(Math.min(1, Math.max(0, row.progress ?? 0)) * BAR);
      const bar = row.progress === undefined ? '' : '█'.repeat(filled).padEnd(BAR, '░');
      const state = paint(colour, fit(row.state, 7));
      const cells = `${printable(port)}  ${fit(printable(row.serial), serialWidth)}  ${state}  `;
      const head = cells + (barWidth ? paint(colour, bar.padEnd(barWidth)) : '');
      const text = printable(row.text);
      // What to do about a failure is never cut short.
      if (text.length <= textWidth || (colour !== 'red' && colour !== 'yellow')) {
        return [head + fit(text, textWidth).trimEnd()];
      }
      return [head, ...wrap(text, width - 4).map((line) => `    ${paint(colour, line)}`)];
    };

    const columns = `${fit('PORT', portWidth)}  ${fit('SERIAL', serialWidth)}  RESULT   ${barWidth ? 'PROGRESS    ' : ''}`;
    const header = [paint('bold', fit(printable(this.title), width).trimEnd()), '', paint('dim', `${columns}STEP`)];
    const notes = [
      ...[...this.warnings].map((text) => `Warning: ${text}`),
      ...(this.notice && !last ? [this.notice] : []),
    ];
    const footer = [
      '',
      ...this.totals(now).flatMap((line) => wrap(line, width)),
      ...notes.flatMap((note) => wrap(printable(note), width)).map((line) => paint('yellow', line)),
    ];

    const drawn = new Map(all.map((row) => [row, draw(row)]));
    const shown = visibleRows(drawn, last ? Infinity : screen.rows - header.length - footer.length - 1);
    const body = all.flatMap((row) => (shown.has(row) ? (drawn.get(row) ?? []) : []));
    if (shown.size < all.length) body.push(paint('dim', `… and ${all.length - shown.size} more ports`));
    if (all.length === 0) body.push(paint('dim', 'No port yet. Plug a reader in.'));
    return [...header, ...body, ...footer].join('\n');
  }

  private rowFor(event: Exclude<StationEvent, { type: 'stopping' | 'service' | 'gone' }>): Row {
    const { port } = event;
    const before = this.rows.get(port);
    if (event.type === 'waiting') {
      return {
        port,
        serial: '',
        state: event.message ? 'CHECK' : 'waiting',
        text: event.message ?? 'Plug a reader in',
      };
    }
    if (event.type === 'prompt')
      return { port, serial: '', ...before, state: event.action ? 'ACTION' : 'SWIPE', text: event.message };
    const serial = event.serial ?? '-';
    if (event.type === 'reader') return { port, serial, state: 'working', progress: 0, text: 'Opening a run' };
    if (event.type === 'step') return { port, serial, state: 'working', progress: event.progress, text: event.title };
    if (passed(event)) {
      return { port, serial, state: 'PASS', progress: 1, text: `${(event.durationMs / 1000).toFixed(1)} s. Unplug it` };
    }
    const state = event.outcome === 'refused' ? 'REFUSED' : 'FAIL';
    return { port, serial, state, progress: before?.progress, text: event.message };
  }

  private totals(now: number): string[] {
    const good = [...this.outcomes.values()].filter(Boolean).length;
    const minutes = (now - (this.firstReaderAt ?? now)) / 60_000;
    const rate = good > 0 && minutes > 0 ? `, ${(good / minutes).toFixed(1)} a minute` : '';
    const lines = [`This station: ${good} passed, ${this.outcomes.size - good} failed or refused${rate}`];
    if (!this.batch) return lines;
    const { provisioned, listed, failed, unlisted } = this.batch;
    return [
      ...lines,
      `Batch: ${provisioned} of ${listed} done, ${failed} failed, ${listed - provisioned - failed} to go, ${unlisted} unlisted`,
    ];
  }
}

/** The rows that fit in this many lines, those that need the operator first. */
function visibleRows(drawn: Map<Row, string[]>, room: number): Set<Row> {
  if ([...drawn.values()].flat().length <= room) return new Set(drawn.keys());
  const urgency = (row: Row) => Object.keys(states).indexOf(row.state);
  let left = room - 1;
  const rows = [...drawn].sort(([a], [b]) => urgency(a) - urgency(b));
  return new Set(rows.filter(([, lines]) => (left -= lines.length) >= 0).map(([row]) => row));
}
