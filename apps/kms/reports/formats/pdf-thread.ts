import type { FontFile } from '../../settings/font-files.js';
import { ThreadTask } from '../../thread-task.js';
import type { ReportDocument, Row, Sheet } from '../document.js';

const itemsAtOnce = 200;

interface Order {
  /** Its tables' rows follow in lots, and then its sheets. An empty lot ends each table, and the sheets. */
  document: ReportDocument;
  fonts: FontFile[];
}

type Lot = (Row | Sheet)[];

export const layOut = new ThreadTask(import.meta.url, async function* (order: Order, input: AsyncIterable<Lot>) {
  const { document, fonts } = order;
  // Loaded here, so that the serving thread never pays for pdfkit.
  const write =
    document.kind === 'batch-labels'
      ? (await import('./label-sheets.js')).writeLabelSheets
      : (await import('./pdf.js')).writePdf;
  const lots = input[Symbol.asyncIterator]();
  async function* items<Item extends Row | Sheet>() {
    for (let lot = await lots.next(); !lot.done && lot.value.length > 0; lot = await lots.next()) {
      yield* lot.value as Item[];
    }
  }
  const tables = document.tables.map((table) => ({ ...table, rows: items<Row>() }));
  yield* write(
    { ...document, tables, sheets: document.sheets && { ...document.sheets, items: items<Sheet>() } },
    fonts,
  );
});

export function writePdfInThread(document: ReportDocument, fonts: FontFile[]): AsyncIterable<Uint8Array> {
  const { sheets } = document;
  async function* lots(): AsyncGenerator<Lot> {
    for (const items of [...document.tables.map(({ rows }) => rows), ...(sheets ? [sheets.items] : [])]) {
      const lot: Lot = [];
      for await (const item of items) if (lot.push(item) === itemsAtOnce) yield lot.splice(0);
      if (lot.length > 0) yield lot;
      yield [];
    }
  }
  const tables = document.tables.map((table) => ({ ...table, rows: [] }));
  return layOut.stream(
    { document: { ...document, tables, sheets: sheets && { ...sheets, items: [] } }, fonts },
    lots(),
  );
}
