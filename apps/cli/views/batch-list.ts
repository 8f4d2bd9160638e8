import { createHash } from 'node:crypto';
import type { Approval, BatchLine } from '#api';
import { connect } from '../connection/connect.js';
import { download } from '../connection/download.js';
import { Failure } from '../io/failure.js';
import { count, indent, table } from '../io/layout.js';
import type { Lines } from '../io/output.js';

type Line = Pick<BatchLine, 'serial' | 'row' | 'values'>;

/** A longer list is printed only when asked for. */
const maxShown = 1000;

/** A batch's list. Throws at the end if it differs from the request's digest, which a 0.1.0 request lacks. */
export async function* fetchList({ subject: name, content }: Approval): AsyncGenerator<Uint8Array> {
  const client = await connect({ noTimeout: true });
  const digest = createHash('sha256');
  for await (const chunk of download(await client.open('exportBatchList', { name }), 'list')) {
    digest.update(chunk);
    yield chunk;
  }
  if (content.listSha256 !== undefined && content.listSha256 !== digest.digest('hex').toUpperCase()) {
    throw new Failure('content_changed', `The stored list of ${name} is not the one in its request. Do not use it.`);
  }
}

/** The readers of a batch that waits for approval. Nothing for any other request. */
export async function describeList(request: Approval, all = false): Promise<Lines> {
  if (request.action !== 'batch.open' || request.state !== 'pending') return undefined;
  const readers = Number(request.content.devices);
  if (readers > maxShown && !all) {
    return [
      '',
      `The list has ${count(readers, 'reader')}. Add --all to print it, or save it to compare with your own:`,
      `  keyroom batch export ${request.subject} --out FILE`,
    ];
  }
  const chunks = [];
  for await (const chunk of fetchList(request)) chunks.push(chunk);
  const lines = Buffer.concat(chunks)
    .toString()
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line) as Line);
  const columns = request.content.columns as string[];
  const list = table(lines, {
    serial: (line) => line.serial,
    row: (line) => line.row,
    ...Object.fromEntries(columns.map((column) => [`${column} `, (line: Line) => line.values[column]])),
  });
  return ['', `The whole list, of ${count(lines.length, 'reader')}:`, indent(list)];
}
