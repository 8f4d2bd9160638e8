// Unsolicited output (PM098 pp. 27-32), as Latin-1 text. Any of it may come framed or unframed, at any time.
import { encodeFrame, FrameParser } from '#protocol';

const NOTICE = ':|AAA|SSS|BBB';
const IN_TRACK = '[ ->@-~]{0,2048}';
const TRACK_START = String.raw`(?:%[A-Z0-9]|;\d|\+\d|[$#][0-9A-F])`;
/** Strict enough never to match by chance inside binary data. */
const CARD_DATA = [
  String.raw`(?:%B\d{8,19}\^|;\d{8,19}=|\+[0-5]\w\w=|[$#][0-9A-F]{4})${IN_TRACK}\?`,
  String.raw`[12](?:\|[^|]{0,2048}){3}\|[0-9A-F]{20}\|(?:[0-9A-F]{16}){0,2}\|?`,
  String.raw`3\|+[\w+/]{170,}=*(?:\|+[\w+/]{170,}=*)*\|*`,
].join('|');

const cardData = new RegExp(String.raw`(?:${CARD_DATA})(?:\r\n?|\n)?`, 'g');
const anyTrack = new RegExp(String.raw`${TRACK_START}${IN_TRACK}(?:\?|$)`, 'g');
const openTrack = new RegExp(`${TRACK_START}${IN_TRACK}$`);
const notices = new RegExp(NOTICE, 'g');
const leadingNotices = new RegExp(`^(?:${NOTICE})+`);
const trailingNotice = new RegExp(`(?:${NOTICE})$`);
const wholeMessage = new RegExp(
  String.raw`^(?:(?:${NOTICE})$|[%;][ -~]*\?$|[^]{0,10}(?:${CARD_DATA})|[^]{0,5}[123]\|[^]*[\w+/]{20})`,
);

export const textOf = (bytes: Buffer): string => bytes.toString('latin1');

/** Whether a frame holds a notice or enveloped card data, and so answers no command. */
export const isUnsolicited = (message: Buffer): boolean => wholeMessage.test(textOf(message));

export const isNotice = (message: Buffer): boolean => textOf(message).replace(leadingNotices, '') === '';

export const withoutLeadingNotices = (text: string): string => text.replace(leadingNotices, '');
export const withoutTrailingNotice = (text: string): string => text.replace(trailingNotice, '');
export const withoutCardData = (text: string): string => text.replace(cardData, '');

/** For text in which no data is expected: takes out anything like a track, even an unfinished one. */
export const withoutTracks = (text: string): string => withoutCardData(text).replace(anyTrack, '');

export const withoutNoise = (text: string): string => withoutTracks(text).replace(notices, '');

export const endsInsideTrack = (text: string): boolean => openTrack.test(text);

/** The message of every complete frame, even one that follows a stray start byte. */
export function framesIn(bytes: Buffer): Buffer[] {
  const parser = new FrameParser();
  return [...parser.push(bytes), ...parser.flush()].flatMap((event) => (event.kind === 'frame' ? [event.message] : []));
}

/** Unsolicited frames are dropped, except that a framed power-on character is left as a bare one. */
export function withoutUnsolicitedFrames(bytes: Buffer): string {
  return framesIn(bytes)
    .filter(isUnsolicited)
    .reduce(
      (text, message) => text.replace(textOf(encodeFrame('protocol2', message)), textOf(message) === ':' ? ':' : ''),
      textOf(bytes),
    );
}
