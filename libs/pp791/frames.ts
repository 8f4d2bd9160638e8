/** The packets that the UIC PP791 shares with many PIN pads. Page numbers are those of its manual, PM0103-U rev. 06. */

/** The bytes that travel alone. */
export const controls = { ack: 0x06, nak: 0x15, eot: 0x04 } as const;
export type Control = keyof typeof controls;

/** `stx` frames carry transactions and DUKPT keys, and `si` frames carry administration (pp. 26-27). */
export type Framing = 'stx' | 'si';

const delimiters = { stx: [0x02, 0x03], si: [0x0f, 0x0e] } as const;
/** Far above the longest message. An opening byte with no end in this distance was noise. */
const MAX_FRAME = 1024;

/** One thing that arrived. A `damaged` frame has a wrong LRC, and its receiver answers NAK. */
export type Packet = { kind: Control | 'damaged' | 'noise' } | { kind: 'frame'; framing: Framing; message: Buffer };

const lrc = (bytes: Buffer) => bytes.reduce((sum, byte) => sum ^ byte, 0);

/**
 * Frames a message. The LRC covers all that follows the opening byte (p. 26).
 *
 * @example
 * frame('si', Buffer.from('06')).toString('hex'); // => '0f30360e08'
 */
export function frame(framing: Framing, message: Buffer): Buffer {
  const [open, close] = delimiters[framing];
  const covered = Buffer.concat([message, Buffer.of(close)]);
  return Buffer.concat([Buffer.of(open), covered, Buffer.of(lrc(covered))]);
}

/**
 * Reads the first packet, and gives the number of bytes that it took. Undefined until a whole one has arrived. An LRC
 * can equal a control byte, so it is read by its position.
 *
 * @example
 * readPacket(Buffer.from('0602393130033b', 'hex')); // => { packet: { kind: 'ack' }, length: 1 }
 */
export function readPacket(bytes: Buffer): { packet: Packet; length: number } | undefined {
  if (bytes.length === 0) return undefined;
  const framing = (['stx', 'si'] as const).find((name) => delimiters[name][0] === bytes[0]);
  if (!framing) {
    const kind = (['ack', 'nak', 'eot'] as const).find((name) => controls[name] === bytes[0]) ?? 'noise';
    return { packet: { kind }, length: 1 };
  }
  for (let at = 1; at < bytes.length; at++) {
    if (bytes[at] === delimiters[framing][1]) {
      if (at + 1 === bytes.length) return undefined;
      const intact = lrc(bytes.subarray(1, at + 1)) === bytes[at + 1];
      const message = Buffer.from(bytes.subarray(1, at));
      return { packet: intact ? { kind: 'frame', framing, message } : { kind: 'damaged' }, length: at + 2 };
    }
    // No message holds an opening byte, so this frame was cut short and another begins.
    const opensAnother = bytes[at] === delimiters.stx[0] || bytes[at] === delimiters.si[0];
    if (opensAnother || at === MAX_FRAME) return { packet: { kind: 'noise' }, length: at };
  }
  return undefined;
}
