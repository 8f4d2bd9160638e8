import type { FontFile } from '../../settings/font-files.js';
import { ThreadTask } from '../../thread-task.js';
import type { ReportDocument, Row } from '../document.js';

const rowsAtOnce = 200;

interface Order {
  /** Its tables' rows follow in lots. An empty lot ends each table. */
  document: ReportDocument;
  fonts: FontFile[];
}

export const layOut = new ThreadTask(import.meta.url, async function* (order: Order, input: AsyncIterable<Row[]>) {
  // Loaded here, so that the serving thread never pays for pdfkit.
  const write =
    order.document.kind === 'batch-labels'
      ? (await import('./label-sheets.js')).writeLabelSheets
      : (await import('./pdf.js')).writePdf;
  const lots = input[Symbol.asyncIterator]();
  async function* rows() {
    for (let lot = await lots.next(); !lot.done && lot.value.length > 0; lot = await lots.next()) yield* lot.value;
  }
  const tables = order.document.tables.map((table) => ({ ...table, rows: rows() }));
  yield* write({ ...order.document, tables }, order.fonts);
});

export function writePdfInThread(document: ReportDocument, fonts: FontFile[]): AsyncIterable<Uint8Array> {
  async function* lots(): AsyncGenerator<Row[]> {
    for (const { rows } of document.tables) {
      const lot: Row[] = [];
      for await (const row of rows) if (lot.push(row) === rowsAtOnce) yield lot.splice(0);
      if (lot.length > 0) yield lot;
      yield [];
    }
  }
  const tables = document.tables.map((table) => ({ ...table, rows: [] }));
  return layOut.stream({ document: { ...document, tables }, fonts }, lots());
}
