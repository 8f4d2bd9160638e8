import { Reader, type CardRead } from '#reader';
import type { Values } from '../command.js';
import { note } from '../io/output.js';
import { stopSignal } from '../io/signals.js';
import { flag, integer, required, text, withDefault } from '../options.js';
import { asUsage, link, linkOptions } from './link-options.js';

export const connection = {
  reader: required(text('port', 'a serial port, tcp://HOST:PORT or, experimentally, hid:/dev/hidrawN')),
  ...link,
};
export const reveal = flag('show clear card data whole');
export const wait = withDefault(integer('seconds to wait for a card', 1, 65), 30);

/** Ctrl-C only aborts the signal, so that the reader is left as it was found. */
export async function withReader<Result>(
  options: Values<typeof connection>,
  use: (reader: Reader, signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const reader = new Reader(options.reader, linkOptions(options));
  if (options.reader.startsWith('hid:')) note('Warning: the USB HID link is experimental. No reader has been tried.');
  try {
    await reader.open();
    return await use(reader, stopSignal());
  } catch (error) {
    return asUsage(error);
  } finally {
    await reader.close();
  }
}

export interface CardView {
  encrypted: boolean;
  payload?: string;
  ksn?: string;
  maskedPan?: string;
  data?: string;
}

export const cardView = (card: CardRead, reveal = false): CardView =>
  card.encrypted || !reveal ? { ...card } : { ...card, data: card.data };

export const cardLine = ({ payload, data, maskedPan }: CardView): string =>
  payload ?? data ?? `${maskedPan ?? 'data of unknown form'} (not encrypted; --reveal shows it)`;
