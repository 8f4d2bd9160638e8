import { setImmediate as nextTurn } from 'node:timers/promises';
import type { FontFile } from '../../settings/font-files.js';
import type { ReportDocument, Sheet, Table } from '../document.js';
import { Pages, styles } from './pages.js';

const codePointNote =
  'A character that this PDF cannot show faithfully is written as its Unicode code point, in the form U+4E2D, in ' +
  'square brackets. The CSV and JSON forms hold the text itself.';

async function* writeTables(pages: Pages, tables: Table[]): AsyncGenerator<Uint8Array> {
  for (const table of tables) {
    if (table.count === 0) {
      pages.heading(table.title);
      pages.paragraph(table.empty, styles.label);
    }
    const add = pages.table(table);
    for await (const row of table.rows) {
      add(row);
      const written = pages.pdf.read() as Buffer | null;
      if (written) yield written;
      // pdfkit's streams move only between turns.
      await nextTurn();
    }
  }
}

function writeOpening(pages: Pages, facility: ReportDocument['facility'], part: ReportDocument | Sheet): void {
  if (facility) pages.paragraph(facility, styles.heading);
  pages.paragraph(part.title, styles.title);
  if (part.subject) pages.paragraph(part.subject, styles.subject);
  pages.facts(part.facts);
}

export async function* writePdf(document: ReportDocument, fonts: FontFile[] = []): AsyncGenerator<Uint8Array> {
  const pages = new Pages(document, fonts);
  const body = document.tables.filter(({ appendix }) => !appendix);
  const appendices = document.tables.filter(({ appendix }) => appendix);
  writeOpening(pages, document.facility, document);
  yield* writeTables(pages, body);

  pages.signatures(document.signatures ?? []);
  pages.heading('Notes');
  for (const note of document.notes) pages.paragraph(note, styles.text);
  pages.heading('About this report', 80);
  pages.facts(document.origin);
  yield* writeTables(
    pages,
    appendices.map((table) => ({ ...table, title: `Appendix: ${table.title}` })),
  );
  for await (const sheet of document.sheets?.items ?? []) {
    pages.turn();
    writeOpening(pages, document.facility, { ...sheet, title: `${sheet.title}: ${sheet.subject}`, subject: '' });
    yield* writeTables(pages, sheet.tables);
    pages.signatures(sheet.signatures);
  }

  if (pages.type.spelledOut) pages.paragraph(codePointNote, styles.text);
  pages.end();
  for await (const written of pages.pdf) yield written as Buffer;
}
