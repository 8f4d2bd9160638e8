import { StringDecoder } from 'node:string_decoder';
import { crc32 } from 'node:zlib';
import yauzl from 'yauzl';
import { IntakeError } from '../error.js';
import { xmlParser, type XmlVisitor } from '../xml.js';
import { tooLarge, unreadable } from './table.js';

const MAX_ENTRIES = 2000;
const MAX_UNPACKED_MIB = 256;
const CHUNK = 16 * 1024;

/** The XML parts of a zip archive. The zip reader stops an entry that outgrows its declared size. */
export class Archive {
  private constructor(
    private readonly zip: yauzl.ZipFile,
    private readonly entries: Map<string, yauzl.Entry>,
  ) {}

  static async open(bytes: Uint8Array): Promise<Archive> {
    try {
      const zip = await yauzl.fromBufferPromise(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
      if (zip.entryCount > MAX_ENTRIES) throw tooLarge('The workbook has more than 2,000 parts. Save it as CSV.');
      const entries = new Map<string, yauzl.Entry>();
      let unpacked = 0;
      for await (const entry of zip.eachEntry()) {
        entries.set(entry.fileName.toLowerCase(), entry);
        unpacked += entry.uncompressedSize;
      }
      if (unpacked > MAX_UNPACKED_MIB * 2 ** 20) {
        throw tooLarge(`The workbook unpacks to more than ${MAX_UNPACKED_MIB} MiB. Save the list as CSV.`);
      }
      return new Archive(zip, entries);
    } catch (error) {
      throw damaged(error);
    }
  }

  has(path: string): boolean {
    return this.entries.has(path.toLowerCase());
  }

  async read(path: string, visitor: XmlVisitor): Promise<void> {
    const steps = this.step(path, visitor);
    while (!(await steps.next()).done);
  }

  /** Reads a part, pausing after each chunk. `thin` may take out of a chunk what need not be parsed. */
  async *step(path: string, visitor: XmlVisitor, thin = (xml: string) => xml): AsyncGenerator<void> {
    const entry = this.entries.get(path.toLowerCase());
    if (!entry) throw damaged();
    const parser = xmlParser(visitor, () => damaged());
    try {
      const stream = await this.zip.openReadStreamPromise(entry);
      const decoder = new StringDecoder();
      let checksum = 0;
      for await (const chunk of stream as AsyncIterable<Buffer>) {
        checksum = crc32(chunk, checksum);
        // An entry that is stored without compression arrives whole.
        for (let start = 0; start < chunk.length; start += CHUNK) {
          parser.write(thin(decoder.write(chunk.subarray(start, start + CHUNK))));
          yield;
        }
      }
      if (checksum !== entry.crc32) throw damaged();
      parser.close();
    } catch (error) {
      throw damaged(error);
    }
  }
}

function damaged(error?: unknown): IntakeError {
  if (error instanceof IntakeError) return error;
  return unreadable('The workbook is damaged or cut short. Save it again as .xlsx or CSV.');
}
