import { EventEmitter } from 'node:events';
import { withCounter } from '#dukpt';
import {
  encodeFrame,
  replyCodes,
  transactionCodes,
  type Command,
  type Framing,
  type Slot,
  type TransactionResult,
} from '#protocol';
import { cardOutput, polledTracks, transactionOutput, type SwipeOptions } from './card-output.js';
import { testCards, type Card } from './cards.js';
import { caKeyBlpHandlers, caKeyHandlers } from './commands/ca-keys.js';
import { displayHandlers } from './commands/display.js';
import { emvHandlers } from './commands/emv.js';
import { exceptionHandlers } from './commands/exceptions.js';
import { generalHandlers } from './commands/general.js';
import { mifareHandlers } from './commands/mifare.js';
import { readHandlers } from './commands/reads.js';
import { securityHandlers } from './commands/security.js';
import { settingHandlers } from './commands/settings.js';
import { walletHandlers } from './commands/wallet.js';
import { SimulatorError } from './error.js';
import {
  CANNOT,
  DONE,
  fromHex,
  fromText,
  INVALID,
  type CardRequest,
  type Handlers,
  type VolatileState,
} from './handler.js';
import { slotOf } from './keys.js';
import type { MifareCard } from './mifare-card.js';
import { StateFile } from './state-file.js';
import { blankDisplay, factoryState, ledsOff, type ReaderOptions, type ReaderState } from './state.js';

const longestFirst = (handlers: Handlers) => Object.entries(handlers).sort(([a], [b]) => b.length - a.length);

const handlers = {
  protocol2: longestFirst({
    ...generalHandlers,
    ...securityHandlers,
    ...walletHandlers,
    ...caKeyHandlers,
    ...readHandlers,
    ...displayHandlers,
    ...exceptionHandlers,
    ...mifareHandlers,
  }),
  blp: longestFirst({ ...settingHandlers, ...emvHandlers, ...caKeyBlpHandlers }),
} satisfies Record<Framing, unknown>;

const challengeCommands = ['\x90\x10', '\x90\x11', '\x90\x12', 'I2'];
/** All that a reader takes while it waits for a card. The manual says so of `P`; the same is assumed of `C8`. */
const whileWaiting = { P: ['\x1b', '$'], C8: ['\xc8\0', '$'] };
const buttons = { enter: 'AAA', cancel: 'SSS' };

/**
 * A Bezel5 in software. It emits `output` for whatever it sends unasked, such as card data and the power-on
 * character, and `waiting` when a command starts to wait for a card.
 *
 * @example
 * const reader = new SimulatedReader({ serial: 'UIC0001' });
 * readSerialNumber(reader.execute(commands.serialNumber())); // => 'UIC0001'
 */
export class SimulatedReader extends EventEmitter<{ output: [Buffer]; waiting: [CardRequest] }> {
  readonly state: ReaderState;
  private readonly file?: StateFile;
  private volatile: VolatileState = {};
  private timeOut?: NodeJS.Timeout;

  constructor(options: ReaderOptions = {}) {
    super();
    this.file = options.stateFile === undefined ? undefined : new StateFile(options.stateFile);
    this.state = this.file?.load() ?? factoryState(options);
    this.powerCycle();
  }

  /** Carries out one command and returns the reply, unframed. It is empty if there is none. The state is saved first. */
  execute({ framing, message }: Pick<Command, 'framing' | 'message'>): Buffer {
    if (framing === 'protocol2' && message.length === 1 && message[0] === 0x7f) {
      queueMicrotask(() => this.powerCycle());
      return Buffer.from(DONE);
    }
    const head = message.toString('latin1', 0, 4);
    const [name = '', handler] = handlers[framing].find(([candidate]) => head.startsWith(candidate)) ?? [];
    if (this.state.quirks.strictChallenge && !challengeCommands.includes(name)) this.volatile.challenge = undefined;
    const { waiting } = this.volatile;
    if (waiting && !whileWaiting[waiting.command].includes(name)) return Buffer.from(CANNOT);
    const reply = handler?.(message.subarray(name.length), this.state, this.volatile) ?? INVALID;
    if (this.volatile.waiting !== waiting) this.setWaiting(this.volatile.waiting);
    this.file?.save(this.state);
    return Buffer.from(reply);
  }

  /** Presents a card. Returns the reader's whole output, which also goes down any link. */
  swipe(card: Card = testCards.visa, options: SwipeOptions = {}): Buffer {
    const { waiting } = this.volatile;
    if (!waiting) {
      if (options.result || this.state.selfArmed) return this.send(cardOutput(this.state, card, options));
      throw new SimulatorError('not_armed', 'The reader is not in self-arm mode, so it ignores cards.');
    }
    if (waiting.interfaces === (card.contactless ? 'stripe' : 'contactless')) {
      throw new SimulatorError('not_armed', `This transaction takes only a ${waiting.interfaces} card.`);
    }
    let output: Buffer;
    if (waiting.command === 'P') {
      this.volatile.tracks = polledTracks(this.state, card);
      output = encodeFrame('protocol2', DONE);
    } else if (this.state.exceptions.some((pan) => card.track2?.startsWith(`;${pan}=`))) {
      return this.endTransaction('declined-offline');
    } else output = transactionOutput(this.state, card, options);
    this.setWaiting(undefined);
    return this.send(output);
  }

  /** Ends the transaction that is waiting with this result, and no card data. */
  endTransaction(result: TransactionResult): Buffer {
    if (this.volatile.waiting?.command !== 'C8') throw new SimulatorError('not_armed', 'No transaction is waiting.');
    this.setWaiting(undefined);
    return this.send(encodeFrame('protocol2', Buffer.of(0xc9, transactionCodes[result], 0)));
  }

  press(button: 'enter' | 'cancel'): void {
    this.send(fromText(buttons[button]));
  }

  /** Lays a MIFARE card, or a wallet with its 40-byte log, on the reader. With neither, takes away what is there. */
  place(items: { mifareCard?: MifareCard; walletLog?: Buffer } = {}): void {
    const { mifareCard, walletLog } = items;
    Object.assign(this.volatile, { mifareCard, walletLog, cardState: undefined, openTrailer: undefined });
  }

  powerCycle(): void {
    const { state } = this;
    this.setWaiting(undefined);
    this.volatile = { mifareCard: this.volatile.mifareCard, walletLog: this.volatile.walletLog };
    Object.assign(state, { selfArmed: state.settings.selfArm, leds: ledsOff(), beeps: 0, display: blankDisplay() });
    if (state.quirks.forgetsSessionId) state.sessionId = null;
    this.send(Buffer.of(replyCodes.started));
  }

  /** Ages a slot, as if this were the last counter value it had used. 0x1FF800 is the last there is. */
  setCounter(slot: Slot, counter: number): void {
    const contents = slotOf(this.state, slot);
    withCounter(fromHex(contents.initialKsn), counter);
    contents.counter = counter;
    this.file?.save(this.state);
  }

  private send(output: Buffer): Buffer {
    this.file?.save(this.state);
    this.emit('output', output);
    return output;
  }

  private setWaiting(request: CardRequest | undefined): void {
    clearTimeout(this.timeOut);
    this.volatile.waiting = request;
    if (!request) return;
    if (request.timeoutMs) this.timeOut = setTimeout(() => this.endTransaction('timed-out'), request.timeoutMs).unref();
    // The command's own reply must go first.
    queueMicrotask(() => this.volatile.waiting === request && this.emit('waiting', request));
  }
}
