import { bytesOf, uint16 } from './bytes.js';
import { ProtocolError } from './error.js';

export type Framing = 'protocol2' | 'blp';

export const maxMessageBytes = 8192;

const SOH = 0x01;
const HT = 0x09;
const USB = 0xc2;

/** Eight bits for BLP too: PM098 p. 30 says seven, but the examples on pp. 102 and 163 need eight. */
export function bcc(bytes: Uint8Array): number {
  let sum = 0;
  for (let at = 0; at < bytes.length; at++) sum ^= bytes[at] ?? 0;
  return sum;
}

export function checkMessageSize(message: Uint8Array): void {
  if (message.length <= maxMessageBytes) return;
  throw new ProtocolError('too_large', `A reader message is limited to 8 KiB; this one has ${message.length} bytes.`);
}

/**
 * Frames a message (PM098 pp. 28-30). Protocol 0 is the bare message, ended by 100 ms of silence.
 *
 * @example
 * toHex(encodeFrame('protocol2', Buffer.from('70'))); // => '01000002373004'
 */
export function encodeFrame(framing: Framing | 'protocol0', message: Uint8Array): Buffer {
  checkMessageSize(message);
  if (framing === 'protocol0') return Buffer.from(message);
  const body = bytesOf(framing === 'blp' ? HT : Buffer.of(SOH, 0), uint16(message.length), message);
  return bytesOf(body, bcc(body));
}

export function wrapUsb(frame: Uint8Array): Buffer {
  if (frame.length > maxMessageBytes + 5) throw new ProtocolError('too_large', 'A reader frame is limited to 8 KiB.');
  return bytesOf(USB, uint16(frame.length), frame);
}

/** The serial frame in a USB wrapper. Zero bytes that fill the rest of a report are dropped. */
export function unwrapUsb(report: Buffer): Buffer {
  const end = report.length >= 3 && report[0] === USB ? 3 + report.readUInt16BE(1) : Infinity;
  if (end > report.length || report.subarray(end).some((byte) => byte !== 0)) {
    throw new ProtocolError('bad_frame', 'A USB wrapper is C2, a two-byte length, and that many bytes.');
  }
  return report.subarray(3, end);
}

/** Takes the USB wrappers off a stream, however it is chunked. Bytes outside a wrapper are dropped. */
export class UsbUnwrapper {
  private header: number[] = [];
  private left = 0;

  push(chunk: Buffer): Buffer {
    const content: number[] = [];
    for (const byte of chunk) {
      if (this.left > 0) {
        content.push(byte);
        this.left--;
      } else if ((this.header.length > 0 || byte === USB) && this.header.push(byte) === 3) {
        const length = Buffer.from(this.header.splice(0)).readUInt16BE(1);
        this.left = length > maxMessageBytes + 5 ? 0 : length;
      }
    }
    return Buffer.from(content);
  }
}

export type FrameEvent =
  | { kind: 'frame'; framing: Framing; message: Buffer }
  | { kind: 'loose'; bytes: Buffer }
  /** What began as a frame failed its check or never ended. Its bytes follow, searched again for frames. */
  | { kind: 'damaged' };

type Match = { framing: Framing; start: number; end: number } | 'none' | 'partial' | 'damaged';

/**
 * Finds frames by length, never by delimiter, however the stream is chunked. Holds back at most one frame's bytes.
 *
 * @example
 * const parser = new FrameParser();
 * parser.push(Buffer.from('010000', 'hex')); // => []
 * const [frame] = parser.push(Buffer.from('015E5E', 'hex'));
 * readCode(frame.message); // => 'done'
 */
export class FrameParser {
  private held: Buffer = Buffer.alloc(0);

  /** A host receives Protocol 2 from address 00 only. A reader takes any address, and BLP. */
  constructor(private readonly side: 'host' | 'reader' = 'host') {}

  /** The number of bytes held back as the possible start of a frame. */
  get pending(): number {
    return this.held.length;
  }

  push(chunk: Uint8Array): FrameEvent[] {
    return this.scan(Buffer.concat([this.held, chunk]), false);
  }

  /** For when the line has gone quiet: gives up on an unfinished frame, and finds any whole ones behind its header. */
  flush(): FrameEvent[] {
    return this.scan(this.held, true);
  }

  private scan(bytes: Buffer, final: boolean): FrameEvent[] {
    const events: FrameEvent[] = [];
    let looseFrom = 0;
    let at = 0;
    const endLoose = () => {
      if (at > looseFrom) events.push({ kind: 'loose', bytes: bytes.subarray(looseFrom, at) });
      looseFrom = at;
    };
    while (at < bytes.length) {
      const match = this.match(bytes, at);
      if (match === 'partial' && !final) break;
      if (match !== 'none') endLoose();
      if (typeof match === 'object') {
        events.push({ kind: 'frame', framing: match.framing, message: bytes.subarray(match.start, match.end) });
        looseFrom = at = match.end + 1;
      } else {
        if (match !== 'none') events.push({ kind: 'damaged' });
        at++;
      }
    }
    endLoose();
    this.held = Buffer.from(bytes.subarray(at));
    return events;
  }

  private match(bytes: Buffer, at: number): Match {
    const blp = bytes[at] === HT && this.side === 'reader';
    if (!blp && (bytes[at] !== SOH || (this.side === 'host' && (bytes[at + 1] ?? 0) !== 0))) return 'none';
    const start = at + (blp ? 3 : 4);
    if (start > bytes.length) return 'partial';
    const end = start + bytes.readUInt16BE(start - 2);
    if (end - start > maxMessageBytes) return 'damaged';
    if (end >= bytes.length) return 'partial';
    return bcc(bytes.subarray(at, end + 1)) === 0 ? { framing: blp ? 'blp' : 'protocol2', start, end } : 'damaged';
  }
}
