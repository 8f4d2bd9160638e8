import PDFDocument from 'pdfkit';
import type { FontFile } from '../../settings/font-files.js';
import {
  noticeOf,
  readable,
  type Fact,
  type ReportDocument,
  type Row,
  type Signature,
  type Table,
  type Value,
} from '../document.js';
import { Typesetter, type Style } from './typesetter.js';

// A4 on its side, in points.
const page = { width: 842, height: 595, left: 36, right: 806, top: 52, bottom: 552 };
const span = page.right - page.left;
const padding = { x: 4, y: 3 };
const signatureHeight = 38;

const ink = '#111827';
const grey = '#4B5563';
export const styles = {
  title: { face: 'bold', size: 18, colour: ink },
  subject: { face: 'regular', size: 13, colour: ink },
  heading: { face: 'bold', size: 11, colour: ink },
  label: { face: 'regular', size: 8.5, colour: grey },
  text: { face: 'regular', size: 8.5, colour: ink },
  header: { face: 'bold', size: 7.5, colour: ink },
  cell: { face: 'regular', size: 7.5, colour: ink },
  hex: { face: 'mono', size: 7, colour: ink },
  margin: { face: 'regular', size: 7.5, colour: grey },
  notice: { face: 'bold', size: 8.5, colour: '#9A3412' },
} satisfies Record<string, Style>;

interface Cell {
  /** Each of several starts a line. */
  text: string | string[];
  style: Style;
  width: number;
  align?: 'left' | 'right';
}

/** Cells side by side, wrapped and measured. */
interface Band {
  cells: (Cell & { lines: string[] })[];
  height: number;
}

const leading = ({ size }: Style) => size * 1.3;

function textOf(value: Value | undefined): string {
  if (value === null || value === undefined) return '–';
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (value instanceof Date) return value.toISOString().slice(0, 19).replace('T', ' ');
  return Array.isArray(value) ? value.join(', ') || '–' : String(value);
}

/** Lays a report out from top to bottom. A page leaves memory when the next begins. */
export class Pages {
  readonly pdf: PDFKit.PDFDocument;
  readonly type: Typesetter;
  number = 0;
  private y = 0;

  constructor(
    private readonly document: ReportDocument,
    fonts: FontFile[],
  ) {
    const { title, subject, madeAt } = document;
    const info = { Title: subject ? `${title}: ${subject}` : title, Creator: 'Keyroom', CreationDate: madeAt };
    this.pdf = new PDFDocument({ autoFirstPage: false, info, lang: 'en', displayTitle: true });
    this.type = new Typesetter(this.pdf, fonts);
    this.turn();
  }

  paragraph(text: string, style: Style): void {
    this.place(this.band([{ text, style, width: span }]));
  }

  /** Stays with the `kept` points that follow it. */
  heading(text: string, kept = 30): void {
    const band = this.band([{ text, style: styles.heading, width: span }]);
    if (this.y + 10 + band.height + kept > page.bottom) this.turn();
    else this.y += 10;
    this.place(band);
  }

  /** Down the left half of the page, then down the right. */
  facts(facts: Fact[]): void {
    const pair = (fact?: Fact): Cell[] => {
      const text = fact
        ? textOf(readable(this.document, fact, fact.value)) + (fact.value instanceof Date ? ' UTC' : '')
        : '';
      return [
        { text: fact?.title ?? '', style: styles.label, width: 105 },
        { text, style: /^[0-9A-F]{64}$/.test(text) ? styles.hex : styles.text, width: span / 2 - 105 },
      ];
    };
    const half = Math.ceil(facts.length / 2);
    for (let at = 0; at < half; at++) this.place(this.band([...pair(facts[at]), ...pair(facts[half + at])], 1.5));
  }

  /** Gives the way to add the table's rows. Its title and header are repeated on each page. */
  table({ title, columns }: Table): (row: Row) => void {
    const shares = columns.reduce((sum, { width }) => sum + width, 0);
    const sized = columns.map(({ name, title, width, holds, stacked }) => ({
      name,
      holds,
      stacked,
      text: title,
      width: (width / shares) * span,
      style: holds === 'hex' ? styles.hex : styles.cell,
      align: holds === 'amount' ? ('right' as const) : ('left' as const),
    }));
    const header = this.band(sized.map((cell) => ({ ...cell, style: styles.header })));
    let rows = 0;
    return (row) => {
      const band = this.band(
        sized.map((cell) => {
          const value = readable(this.document, cell, row[cell.name]);
          return { ...cell, text: cell.stacked && Array.isArray(value) && value.length > 0 ? value : textOf(value) };
        }),
      );
      const first = rows++ === 0;
      if (first || this.y + band.height > page.bottom) {
        this.heading(first ? title : `${title} (continued)`, header.height + band.height);
        this.pdf.rect(page.left, this.y, span, header.height).fill('#E5E7EB');
        this.place(header);
      }
      this.place(band);
      this.pdf.moveTo(page.left, this.y).lineTo(page.right, this.y).lineWidth(0.4).stroke('#D1D5DB');
    };
  }

  /** A line for each signer, with room to write above it. They stay on one page if they fit. */
  signatures(signatures: Signature[]): void {
    const widths = { Name: 250, Signature: 270, Date: span - 640 };
    const left = page.left + span - widths.Name - widths.Signature - widths.Date;
    if (signatures.length > 0) this.heading('Signatures', Math.min(signatures.length, 10) * signatureHeight);
    for (const { role, person } of signatures) {
      const name = person ? textOf(readable(this.document, { holds: 'people' }, person)) : '';
      const band = this.band([
        { text: role, style: styles.text, width: left - page.left },
        { text: name, style: styles.text, width: widths.Name },
      ]);
      if (this.y + Math.max(signatureHeight, band.height + 14) > page.bottom) this.turn();
      this.y += Math.max(2, signatureHeight - band.height - 12);
      this.place(band);
      let x = left;
      for (const [caption, width] of Object.entries(widths)) {
        this.pdf.moveTo(x + padding.x, this.y).lineTo(x + width - 10, this.y);
        this.pdf.lineWidth(0.6).stroke(grey);
        this.type.draw(caption, styles.margin, x + padding.x, this.y + 2);
        x += width;
      }
      this.y += 12;
    }
  }

  /** Says which page is the last, so that a reader can tell that none is missing. */
  end(): void {
    if (this.y + leading(styles.label) + 2 * padding.y > page.bottom) this.turn();
    this.paragraph(`End of the report, on page ${this.number}.`, styles.label);
    this.pdf.end();
  }

  private band(cells: Cell[], margin = padding.y): Band {
    const wrapped = cells.map((cell) => ({
      ...cell,
      lines: [cell.text].flat().flatMap((text) => this.type.wrap(text, cell.style, cell.width - 2 * padding.x)),
    }));
    const tallest = Math.max(...wrapped.map(({ lines, style }) => lines.length * leading(style)));
    return { cells: wrapped, height: tallest + 2 * margin };
  }

  /** A band that is taller than the room left on a fresh page runs on to the next. */
  private place({ cells, height }: Band): void {
    if (this.y + height > page.bottom && height < page.bottom - page.top) this.turn();
    const room = page.bottom - this.y;
    const overflows = height > room;
    let x = page.left;
    const rest = cells.map((cell) => {
      const { lines, style, width, align } = cell;
      const here = overflows ? Math.max(0, Math.floor((room - padding.y) / leading(style))) : lines.length;
      const edge = align === 'right' ? x + width - padding.x : x + padding.x;
      for (const [at, line] of lines.slice(0, here).entries()) {
        this.type.draw(line, style, edge, this.y + padding.y + at * leading(style), align);
      }
      x += width;
      return { ...cell, lines: lines.slice(here) };
    });
    this.y += Math.min(height, room);
    const left = Math.max(...rest.map(({ lines, style }) => lines.length * leading(style)));
    if (left === 0) return;
    this.turn();
    this.place({ cells: rest, height: left + 2 * padding.y });
  }

  turn(): void {
    const { id, title, subject, facility, environment, madeAt } = this.document;
    const { type } = this;
    const [left, right] = [page.left + padding.x, page.right - padding.x];
    this.pdf.addPage({ size: [page.width, page.height], margin: 0 });
    if (++this.number % 10 === 0) type.forget();
    const running = type.wrap(
      [facility ?? 'Keyroom', title, ...(subject ? [subject] : [])].join(' · '),
      styles.margin,
      span * 0.55,
    );
    type.draw(running.length > 1 ? `${running[0]} …` : running.join(), styles.margin, left, 28);
    const notice = noticeOf(environment);
    if (notice) type.draw(notice, styles.notice, right, 27, 'right');
    type.draw(`Report ${id} · records as of ${textOf(madeAt)} · all times are UTC`, styles.margin, left, 564);
    type.draw(`Page ${this.number}`, styles.margin, right, 564, 'right');
    this.y = page.top;
  }
}
