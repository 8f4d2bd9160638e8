import { printable } from '#link';
import type { StationEvent } from '../events.js';
import { aboutLabels, afterPause } from './advice.js';
import { BoardState, states, type Row } from './board-state.js';
import { briefingLines } from './briefing.js';
import { fit, wrap } from './text.js';

const colours = { red: 31, green: 32, yellow: 33, cyan: 36, bold: 1, dim: 2 };

export interface Screen {
  columns: number;
  rows: number;
  colour: boolean;
}

const BAR = 10;
const byNumber = new Intl.Collator('en', { numeric: true }).compare;

/** The state of a line, as a table that fits the screen. */
export class Board {
  private readonly state = new BoardState();

  constructor(private readonly title = 'Keyroom station') {}

  apply(event: StationEvent, now: number): void {
    this.state.apply(event, now);
  }

  /** The last drawing may be taller than the screen. */
  render(screen: Screen, now: number, last = false): string {
    const paint = (colour: keyof typeof colours, text: string) =>
      screen.colour ? `\x1b[${colours[colour]}m${text}\x1b[0m` : text;
    const width = Math.max(40, screen.columns - 1);
    const { rows, warnings, notice, pause } = this.state;
    const all = [...rows.values()].sort((a, b) => byNumber(a.port, b.port));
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
      // Neither a KSN nor what to do about a failure is ever cut short.
      if (text.length <= textWidth || colour === 'cyan' || colour === 'dim') {
        return [head + fit(text, textWidth).trimEnd()];
      }
      return [head, ...wrap(text, width - 4).map((line) => `    ${paint(colour, line)}`)];
    };

    const columns = `${fit('PORT', portWidth)}  ${fit('SERIAL', serialWidth)}  RESULT   ${barWidth ? 'PROGRESS    ' : ''}`;
    const lines = (texts: string[]) => texts.flatMap((text) => wrap(printable(text), width));
    const header = [
      paint('bold', fit(printable(this.title), width).trimEnd()),
      ...lines(this.briefing(now, !last && screen.rows < 16)),
      ...(pause === undefined
        ? []
        : ['', ...lines([`PAUSED. ${pause}`, ...(last ? [] : [afterPause])]).map((line) => paint('yellow', line))]),
      '',
      paint('dim', `${columns}STEP`),
    ];
    const notes = [
      ...[...warnings].map((text) => `Warning: ${text}`),
      ...this.missingLabels(last),
      ...(notice && !last ? [notice] : []),
    ];
    const footer = ['', ...lines(this.totals(now)), ...lines(notes).map((line) => paint('yellow', line))];

    const drawn = new Map(all.map((row) => [row, draw(row)]));
    const shown = visibleRows(drawn, last ? Infinity : screen.rows - header.length - footer.length - 1);
    const body = all.flatMap((row) => (shown.has(row) ? (drawn.get(row) ?? []) : []));
    if (shown.size < all.length) body.push(paint('dim', `… and ${all.length - shown.size} more ports`));
    if (all.length === 0) body.push(paint('dim', 'No port yet. Plug a reader in.'));
    return [...header, ...body, ...footer].join('\n');
  }

  /** `brief` leaves out the keys, for a screen that is too short for them. */
  private briefing(now: number, brief: boolean): string[] {
    const { briefing } = this.state;
    if (!briefing) return [];
    const left = briefing.secondsLeft === null ? null : briefing.secondsLeft - (now - briefing.at) / 1000;
    const { work, keys, people } = briefingLines(briefing, left);
    return [work, !brief && keys, this.state.pause === undefined && people].filter((line) => typeof line === 'string');
  }

  /** The printer's last fault stands for all of them. */
  private missingLabels(last: boolean): string[] {
    const { unlabelled } = this.state;
    const message = [...unlabelled.values()].at(-1);
    if (message === undefined) return [];
    const serials = [...unlabelled.keys()];
    const shown = last || serials.length <= 8 ? serials : [...serials.slice(0, 7), `and ${serials.length - 7} more`];
    return [aboutLabels(shown, message)];
  }

  private totals(now: number): string[] {
    const { outcomes, firstReaderAt, batch } = this.state;
    const count = (wanted: string) => [...outcomes.values()].filter((outcome) => outcome === wanted).length;
    const good = count('passed');
    const already = count('already') > 0 ? `, ${count('already')} already done` : '';
    const minutes = (now - (firstReaderAt ?? now)) / 60_000;
    const rate = good > 0 && minutes > 0 ? `, ${(good / minutes).toFixed(1)} a minute` : '';
    const lines = [`This station: ${good} passed, ${count('failed')} failed or refused${already}${rate}`];
    if (!batch) return lines;
    const { provisioned, listed, failed, unlisted } = batch;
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
