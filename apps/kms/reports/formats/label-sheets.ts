import { setImmediate as nextTurn } from 'node:timers/promises';
import bwip from 'bwip-js';
import PDFDocument from 'pdfkit';
import type { FontFile } from '../../settings/font-files.js';
import { labelsOf, type ReportDocument } from '../document.js';
import { Typesetter, type Style } from './typesetter.js';

const mm = 72 / 25.4;
// A4, with 14 labels of 99.1 by 38.1 mm.
const sheet = { across: 2, down: 7, left: 4.65 * mm, top: 15.15 * mm, pitch: { x: 101.6 * mm, y: 38.1 * mm } };
const padding = { x: 5 * mm, y: 3 * mm };
const width = 99.1 * mm - 2 * padding.x;
const barHeight = 11 * mm;
const widestModule = 0.38 * mm;

const colour = '#000000';
const keyStyle: Style = { face: 'mono', size: 7, colour };
const noteStyle: Style = { face: 'regular', size: 7, colour };
/** Small enough that the whole serial fits on one line. A character of the font is just over 0.6 of its size wide. */
const serialStyle = ({ length }: string): Style => ({
  face: 'mono',
  size: Math.min(11, width / length / 0.61),
  colour,
});

function drawBarcode(pdf: PDFKit.PDFDocument, text: string, x: number, y: number): void {
  const [symbol] = bwip.raw('code128', text, {});
  if (!symbol || !('sbs' in symbol)) throw new Error('Code 128 gave no bars.');
  const module = Math.min(widestModule, width / symbol.sbs.reduce((sum, modules) => sum + modules));
  // Widths of a bar and a space in turn.
  for (const [at, modules] of symbol.sbs.entries()) {
    if (at % 2 === 0) pdf.rect(x, y, modules * module, barHeight);
    x += modules * module;
  }
  pdf.fill(colour);
}

/** A sheet leaves memory when the next begins. */
export async function* writeLabelSheets(document: ReportDocument, fonts: FontFile[]): AsyncGenerator<Uint8Array> {
  const info = { Title: `${document.title}: ${document.subject}`, Creator: 'Keyroom', CreationDate: document.madeAt };
  const pdf = new PDFDocument({ autoFirstPage: false, info, lang: 'en', displayTitle: true });
  const type = new Typesetter(pdf, fonts);
  let count = 0;
  for await (const { serial, keys, notes } of labelsOf(document)) {
    const place = count++ % (sheet.across * sheet.down);
    if (place === 0) {
      pdf.addPage({ size: 'A4', margin: 0 });
      type.forget();
    }
    const x = sheet.left + (place % sheet.across) * sheet.pitch.x + padding.x;
    let y = sheet.top + Math.floor(place / sheet.across) * sheet.pitch.y + padding.y;
    drawBarcode(pdf, serial, x, y);
    y += barHeight + 2;
    const write = (text: string, style: Style) => {
      const [first = '', ...rest] = type.wrap(text, style, style === noteStyle ? width - style.size : width);
      type.draw(rest.length > 0 ? `${first}…` : first, style, x, y);
      y += style.size * 1.25;
    };
    write(serial, serialStyle(serial));
    for (const key of keys) write(key, keyStyle);
    for (const note of notes) write(note, noteStyle);

    const written = pdf.read() as Buffer | null;
    if (written) yield written;
    // pdfkit's streams move only between turns.
    await nextTurn();
  }
  pdf.end();
  for await (const written of pdf) yield written as Buffer;
}
