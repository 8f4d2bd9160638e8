// Finds a command's reply among the bytes that have arrived since it was sent. No I/O.
import { encodeFrame, FrameParser, type Command, type FrameEvent } from '#protocol';
import {
  endsInsideTrack,
  isNotice,
  isUnsolicited,
  textOf,
  withoutCardData,
  withoutLeadingNotices,
  withoutNoise,
  withoutTrailingNotice,
  withoutUnsolicitedFrames,
} from './noise.js';

export interface ReplyMatch {
  /** Absent when what arrived is damaged. */
  message?: Buffer;
  /** The match is final once the port has been quiet for this long. */
  quietMs: number;
  /** Set for unframed data, which may continue: well formed so far (`whole`), `partial`, or of unknown form. */
  unframed?: 'whole' | 'partial' | 'opaque';
  /** What came before the reply, and after it. */
  before: string;
  after: string;
}

/** Longer than the 100 ms gap that ends a message in Protocol 0. */
export const QUIET_MS = 120;
/** How long to wait for more bytes when those that have arrived are ambiguous. */
export const AMBIGUOUS_MS = 300;
const UNFINISHED_MS = 1000;

const bytesOf = (text: string) => Buffer.from(text, 'latin1');

/** Undefined while there is nothing yet that could be the reply. */
export function findReply(
  inbox: Buffer,
  command: Pick<Command, 'framing' | 'reply' | 'rawReply'>,
): ReplyMatch | undefined {
  if (command.framing === 'protocol2') {
    return findFrame(inbox, command.rawReply ? isNotice : isUnsolicited) ?? findCode(textOf(inbox), /[?]/g);
  }
  if (command.reply !== 'code') return findData(withoutUnsolicitedFrames(inbox), command.reply);
  return findFrame(inbox) ?? findCode(withoutUnsolicitedFrames(inbox), /[\^*!?~]/g);
}

function findFrame(inbox: Buffer, isNoise = isUnsolicited): ReplyMatch | undefined {
  const text = textOf(inbox);
  const firstReply = (events: FrameEvent[], quietMs: number): ReplyMatch | undefined => {
    const [message] = events.flatMap((event) =>
      event.kind === 'frame' && !isNoise(event.message) ? [event.message] : [],
    );
    if (!message) return undefined;
    const frame = encodeFrame('protocol2', message);
    const at = inbox.indexOf(frame);
    return { message, quietMs, before: text.slice(0, at), after: text.slice(at + frame.length) };
  };
  const parser = new FrameParser();
  const events = parser.push(inbox);
  const unfinished = parser.pending > 0;
  const found = firstReply(events, 0) ?? firstReply(parser.flush(), AMBIGUOUS_MS);
  if (found) return found;

  // A stray 01 is not a frame, but the body of a broken frame must not be searched for a bare code.
  const damaged = events.some(({ kind }) => kind === 'damaged');
  if (!damaged && !(unfinished && withoutUnsolicitedFrames(inbox).includes('\x01\0'))) return undefined;
  return { quietMs: unfinished ? UNFINISHED_MS : AMBIGUOUS_MS, before: text, after: '' };
}

/** Tracks hold `^` and `?`, so a code counts only outside them, and only if it is the one candidate. */
function findCode(text: string, codes: RegExp): ReplyMatch | undefined {
  const rest = withoutNoise(text);
  const [code, ...others] = rest.match(codes) ?? [];
  if (!code) return undefined;
  if (others.length > 0 || /[\x80-\xff]/.test(rest)) return { quietMs: AMBIGUOUS_MS, before: text, after: '' };
  const message = bytesOf(code);
  const alone = rest === code && code !== '?';
  if (alone && text.startsWith(code)) return { message, quietMs: 0, before: '', after: text.slice(1) };
  const quietMs = endsInsideTrack(text) ? UNFINISHED_MS : alone ? 0 : QUIET_MS;
  const at = text.lastIndexOf(code);
  return { message, quietMs, before: text.slice(0, at) + text.slice(at + 1), after: '' };
}

function isCountedList(text: string): boolean {
  let at = 0;
  while (at < text.length) at += 1 + text.charCodeAt(at);
  return at === text.length;
}

function isTlvList(text: string): boolean {
  let at = 0;
  const next = () => text.charCodeAt(at++);
  while (at < text.length) {
    if ((next() & 0x1f) === 0x1f) while (next() & 0x80);
    let length = next();
    if (length === 0x81) length = next();
    else if (length === 0x82) length = next() * 256 + next();
    at += length;
  }
  return at === text.length;
}

const isCode = (text: string) => /^[\^*!?~]$/.test(text);

/** An application record opens with its AID (PM098 p. 103). */
const isRecord = (text: string) => text.startsWith('\x9f\x06');

function findData(all: string, kind: 'data' | 'counted'): ReplyMatch | undefined {
  const whole = (text: string) => {
    if (isCode(text)) return true;
    if (kind === 'counted') return text.length === 1 + text.charCodeAt(0);
    return isRecord(text) ? isTlvList(text) : text !== '' && text.charCodeAt(0) < 0x20 && isCountedList(text);
  };
  // A counted reply can open with any byte, so try it unchanged before removing noise.
  if (kind === 'counted' && whole(all)) {
    const certain = all.charCodeAt(0) !== 1 && all.charCodeAt(0) < 0x20;
    return { message: bytesOf(all), quietMs: 0, unframed: certain ? undefined : 'whole', before: '', after: '' };
  }

  const afterNotices = withoutLeadingNotices(all);
  const cleaned = whole(afterNotices) ? afterNotices : withoutLeadingNotices(withoutCardData(afterNotices));
  const strayStart =
    cleaned.startsWith('\x01') &&
    cleaned[1] !== '\0' &&
    (!whole(cleaned) || (kind === 'data' && isCode(cleaned.slice(1))));
  const stray = strayStart && (whole(cleaned.slice(1)) || cleaned[1] === '\x01' || isRecord(cleaned.slice(1)));
  const text = stray ? cleaned.slice(1) : cleaned;
  if (text === '') return undefined;
  if (text.startsWith('\x01\0') && !(text.charCodeAt(2) > 0x20)) {
    // Use the original bytes, since a frame's content is never noise. A frame can look like a counted list.
    const frame = findFrame(bytesOf(all));
    if (frame?.message || !whole(text)) return frame;
  }

  let message = text;
  while (!whole(message) && message !== withoutTrailingNotice(message)) message = withoutTrailingNotice(message);
  const noise = { before: all.replace(message, () => ''), after: '' };
  if (whole(message)) return { message: bytesOf(message), quietMs: 0, unframed: 'whole', ...noise };
  if (kind === 'counted' || message.includes('\x9f\x06') || /\d{8}[=^]/.test(message)) {
    return { quietMs: UNFINISHED_MS, unframed: 'partial', before: all, after: '' };
  }
  const framed = all.includes('\x01\0') ? findFrame(bytesOf(all)) : undefined;
  return framed?.message ? framed : { message: bytesOf(message), quietMs: 0, unframed: 'opaque', ...noise };
}
