import { IntakeError } from './error.js';
import { isWorkbook, workbookTables } from './manifest/workbook.js';
import { decodeText } from './text.js';

const MAX_LENGTH = 2 ** 20;

export interface Sheet {
  /** A text file has none. */
  name?: string;
  text: string;
}

/**
 * Reads a small file as text. A workbook gives each visible sheet, with a line for each row and tabs between cells.
 *
 * @example
 * await decodeSheets(Buffer.from('RID,Index\r\n')); // => [{ text: 'RID,Index\n' }]
 */
export async function decodeSheets(bytes: Uint8Array): Promise<Sheet[]> {
  if (!isWorkbook(bytes)) return [{ text: decodeText(bytes) }];
  const sheets: Sheet[] = [];
  let length = 0;
  for (const table of await workbookTables(bytes)) {
    let text = '';
    let line = 1;
    for await (const { row, cells } of table.rows()) {
      const content = cells.map((cell) => cell.replace(/[\s"]+/g, ' ')).join('\t');
      const breaks = Math.max(text ? 1 : 0, row - line);
      length += breaks + content.length;
      if (length > MAX_LENGTH) throw new IntakeError('file_too_large', 'The workbook holds more than 1 MiB of text.');
      text += '\n'.repeat(breaks) + content;
      line += breaks;
    }
    sheets.push({ name: table.sheet, text });
  }
  return sheets;
}
