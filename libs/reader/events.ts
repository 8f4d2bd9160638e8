// Splits what a reader sends unasked into events (PM098 pp. 27-32). No I/O.
import { FrameParser } from '#protocol';
import { clearCard, encryptedCard, type CardRead } from './cards.js';

/** `wiggle` is a stripe card moved to and fro in the slot. */
export type Button = 'enter' | 'cancel' | 'wiggle';

export type ReaderEvent =
  | { type: 'card'; card: CardRead }
  | { type: 'button'; button: Button }
  | { type: 'restart' }
  /** A failed read's error code, or noise. It could be part of a card, so only its length is given. */
  | { type: 'unreadable'; bytes: number };

const buttons: Record<string, Button> = { AAA: 'enter', SSS: 'cancel', BBB: 'wiggle' };
/** A postamble, a line end and the next preamble; or a check byte, a track's suffix and the next prefix. */
const LONGEST_AFFIXES = 12;

const IN_TRACK = '[ ->@-~]{0,2048}';
const WALLET = String.raw`[$#][0-9A-F]{4}${IN_TRACK}\?`;
const SESSION_ID = String.raw`(?:[0-9A-F]{16}){1,2}|[\w+/]{11}=|[\w+/]{22}==`;
const DUKPT = String.raw`[12](?:\|[^|]{0,2048}){3,4}?\|[0-9A-F]{20}\|(?:${SESSION_ID})?(?:\|(?:[0-9A-F]{16})+)?(?:\|${WALLET})?\|?`;
/** A suffix is told from the start of the next card by the digit before the bar. */
const RSA_TRACK = String.raw`[^|]{0,5}?[\w+/]{170,700}=*(?:[^|]{1,5}(?<![123])(?=\|))?`;
const RSA = String.raw`3(?=\|{1,3}[^|]{170})(?:\|(?:${RSA_TRACK})?){1,3}(?:\|${WALLET})?\|*`;
const TRACK = String.raw`(?:%[A-Z]|;\d|\+[0-5])${IN_TRACK}\?|${WALLET}`;
const piece = new RegExp(`(${DUKPT}|${RSA})|${TRACK}`, 'g');

/** Tracks come in this order, so one that does not follow the last belongs to another card. */
const rank = (track: string) => '%;+$#'.indexOf(track.charAt(0));

function between(text: string, besideCard: boolean): ReaderEvent[] {
  const rest = text.replace(/:|AAA|SSS|BBB|[\r\n]/g, '');
  if (rest.length > (besideCard ? LONGEST_AFFIXES : 0)) return [{ type: 'unreadable', bytes: text.length }];
  // A colon among other characters is part of an affix.
  return (text.match(rest === '' ? /:|AAA|SSS|BBB/g : /AAA|SSS|BBB/g) ?? []).map((notice) => {
    const button = buttons[notice];
    return button ? { type: 'button', button } : { type: 'restart' };
  });
}

function eventsInText(text: string, besideCard: boolean): ReaderEvent[] {
  const events: ReaderEvent[] = [];
  let tracks: string[] = [];
  let end = 0;
  for (const { 0: found, 1: encrypted, index } of text.matchAll(piece)) {
    const gap = text.slice(end, index);
    const last = tracks.at(-1);
    end = index + found.length;
    if (!encrypted && last && rank(found) > rank(last) && gap.length <= LONGEST_AFFIXES) {
      events.pop();
      tracks.push(found);
    } else {
      events.push(...between(gap, true));
      tracks = encrypted ? [] : [found];
    }
    const card = encrypted ? encryptedCard(encrypted) : clearCard(tracks.join(''));
    events.push(card ? { type: 'card', card } : { type: 'unreadable', bytes: found.length });
  }
  return [...events, ...between(text.slice(end), besideCard || end > 0)];
}

/** Any of it may come framed or bare. A reply code that came late is no event. */
export function eventsIn(text: string): ReaderEvent[] {
  const parser = new FrameParser();
  const parts = [...parser.push(Buffer.from(text, 'latin1')), ...parser.flush()];
  if (parts.some(({ kind }) => kind === 'damaged') && !parts.some(({ kind }) => kind === 'frame')) {
    // A track's check byte can look like the start of a frame. A frame that is really damaged is not trusted.
    return text.includes('\x01\0') ? [{ type: 'unreadable', bytes: text.length }] : eventsInText(text, false);
  }
  return parts.flatMap((part) => {
    if (part.kind === 'damaged') return [];
    const content = (part.kind === 'frame' ? part.message : part.bytes).toString('latin1');
    return content === '^' ? [] : eventsInText(content, part.kind === 'loose' && parts.length > 1);
  });
}
