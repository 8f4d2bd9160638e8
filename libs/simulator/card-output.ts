import { randomBytes } from 'node:crypto';
import { aesEncrypt, tdesEncrypt } from '#dukpt';
import { encodeFrame, formatSwipe, rsaTrackBlock, type Swipe, type SwipeFormat } from '#protocol';
import type { Card } from './cards.js';
import { SimulatorError } from './error.js';
import { fromHex, fromText } from './handler.js';
import { applyHostKey, hostKeyBytes, slotOf, slotState, spendKey } from './keys.js';
import type { ReaderState } from './state.js';

export interface SwipeOptions extends Pick<SwipeFormat, 'encoding' | 'usb'> {
  /** As the `C9` result of a transaction, which needs DUKPT output and does not need self-arm. */
  result?: boolean;
}

const outputOf = (state: ReaderState) => (state.settings.encryptedOutput ? state.output : 'clear');
const entryOf = (card: Card) => (card.contactless ? 0x07 : 0x04);
const bare = { preamble: '', postamble: '', envelope: false };

/** The framed `C9` result for a card. Its form is documented for DUKPT only; otherwise it holds the usual output. */
export function transactionOutput(state: ReaderState, card: Card, options: SwipeOptions): Buffer {
  if (outputOf(state).startsWith('dukpt')) return cardOutput(state, card, { ...options, result: true });
  const data = cardOutput(state, card, { encoding: options.encoding, ...bare });
  return encodeFrame('protocol2', Buffer.concat([Buffer.of(0xc9, 0, entryOf(card)), data]));
}

/** The replies to `Q`, `R` and `S`. Their encrypted form is unknown, so each is the usual output with one track. */
export function polledTracks(state: ReaderState, card: Card): Buffer[] {
  return (['track1', 'track2', 'track3'] as const).map((name) =>
    card[name] ? cardOutput(state, { [name]: card[name] }, bare) : Buffer.alloc(0),
  );
}

/** What the reader sends for a card, under its present output mode and settings. */
export function cardOutput(state: ReaderState, card: Card, options: SwipeOptions & SwipeFormat): Buffer {
  const { settings } = state;
  const output = outputOf(state);
  if (options.result && !output.startsWith('dukpt')) {
    throw new SimulatorError('bad_option', `A C9 result needs DUKPT output, and this reader's is ${output}.`);
  }
  const format = {
    ...settings,
    ...options,
    envelope: options.envelope ?? (options.result || (settings.envelope && settings.outputProtocol === 2)),
  };
  const { wallet } = card;
  const tracks = (encrypt: (track: Buffer) => Buffer): Swipe['tracks'] => {
    const each = (track = '') => (track ? encrypt(fromText(track)) : Buffer.alloc(0));
    return [each(card.track1), each(card.track2), each(card.track3)];
  };

  if (output === 'clear') return formatSwipe({ output, tracks: tracks((track) => track), wallet }, format);
  if (output === 'rsa') {
    const encrypt = (track: Buffer) => applyHostKey(state, rsaTrackBlock(track, randomBytes(hostKeyBytes(state))));
    return formatSwipe({ output, tracks: tracks(encrypt), wallet }, format);
  }

  // The lowest slot that still has keys (PM098 p. 121). In mode 1 that restarts the counter under the same key.
  const slot = slotState(state.slots[0]) === 'active' ? 1 : 2;
  const spent = spendKey(slotOf(state, slot), state.dialect.trackKey);
  if (!spent) throw new SimulatorError('no_keys', 'Both DUKPT slots are empty or spent, so the reader sends nothing.');
  state.slot = slot;
  const [cipher, size] = output === 'dukpt-aes' ? [aesEncrypt, 16] : [tdesEncrypt, 8];
  const encrypt = (data: Buffer) =>
    cipher(spent.key, Buffer.concat([data], Math.ceil(data.length / size) * size), { mode: state.dialect.trackCipher });
  return formatSwipe(
    {
      output: options.result ? 'dukpt' : output,
      tracks: tracks(encrypt),
      ksn: spent.ksn,
      sessionId: encrypt(fromHex(state.sessionId ?? '00'.repeat(8))),
      wallet,
      transaction: { result: 0, entry: entryOf(card) },
    },
    format,
  );
}
