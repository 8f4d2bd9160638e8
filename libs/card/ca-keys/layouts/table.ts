import { bestSeparator, declaredSeparator, readTable, type TableFault } from '#intake';
import {
  atRow,
  fieldAmong,
  fieldNamed,
  holdsKeyData,
  isChecksum,
  isComment,
  isIndexTag,
  type Draft,
  type Field,
} from '../draft.js';
import { unreadable } from '../error.js';
import { spacedCells } from './columns.js';
import { isUsualRid, readUnheaded } from './unheaded.js';

const MAX_ROWS = 20_000;

interface Row {
  row: number;
  cells: string[];
}

/** Rows of cells, under a header or in one of the known orders. */
export function tableDrafts(lines: string[]): Draft[] {
  const drafts: Draft[] = [];
  let header: { fields: (Field | undefined)[]; hexIndex: boolean } | undefined;
  for (const { row, cells } of rowsOf(lines)) {
    const names = cells.map((cell) => fieldAmong(cell, cells));
    // "Key" is a modulus only if no column is named "Modulus".
    const hasModulusColumn = cells.some((cell) => /modul/i.test(cell) && fieldNamed(cell) === 'modulus');
    const fields = names.map((name, at) =>
      name === 'modulus' && hasModulusColumn && !/modul/i.test(cells[at] ?? '') ? undefined : name,
    );
    const hasKey = cells.some(holdsKeyData);
    if (!hasKey && fields.includes('modulus') && (fields.includes('index') || fields.includes('exponent'))) {
      const repeated = fields.find((field, at) => field && fields.indexOf(field) < at);
      if (repeated) throw unreadable(`Row ${row} has two columns for the ${repeated}. Remove one of them.`);
      header = { fields, hexIndex: cells.some(isIndexTag) };
    } else if (hasKey || (header && isBrokenKey(cells))) {
      const reading = header
        ? { fields: byHeader(cells, header.fields), hexIndex: header.hexIndex }
        : readUnheaded(cells);
      drafts.push({ ...atRow(row), ...reading });
    } else if (isBrokenKey(cells)) {
      drafts.push({ ...atRow(row), fields: {}, fault: 'the modulus is missing or cut short.' });
    }
  }
  return drafts;
}

/** A RID alone is a scheme's heading. */
const isBrokenKey = (cells: string[]) =>
  cells.some(isChecksum) || (cells.some(isUsualRid) && cells.filter(Boolean).length > 2);

function byHeader(cells: string[], header: (Field | undefined)[]): Draft['fields'] {
  const fields: Draft['fields'] = {};
  for (const [at, field] of header.entries()) if (field) fields[field] = cells[at] ?? '';
  // A checksum under a heading that is not known is checked all the same.
  return { checksum: cells.find(isChecksum), ...fields };
}

function rowsOf(lines: string[]): Row[] {
  const isHeader = (line: string) => /modul/i.test(line) && /exponent/i.test(line);
  const content = lines.map((line) =>
    (isComment(line) && !isHeader(line)) || /^[\s,;|]*$/.test(line) ? '' : line.replace(/^\s*#/, ' '),
  );
  if (content.filter(Boolean).length > MAX_ROWS) throw unreadable('The file has more than 20,000 rows.');
  const keyLines = content.filter((line) => isHeader(line) || holdsKeyData(line));
  const splits = (separator: string) => keyLines.filter((line) => line.split(separator, 4).length === 4).length;
  const { separator: declared, body } = declaredSeparator(content.join('\n'));
  const separator = declared ?? bestSeparator(splits);
  if (!declared && !splits(separator)) return spacedCells(content).map((cells, at) => ({ row: at + 1, cells }));

  const refuse = ({ line }: TableFault) => unreadable(`A quotation mark in or before row ${line} is never closed.`);
  const rows = [...readTable(body, { separator, refuse })].flat();
  return rows.map(({ firstLine, cells }) => ({ row: firstLine, cells: cells.map((cell) => cell.trim()) }));
}
