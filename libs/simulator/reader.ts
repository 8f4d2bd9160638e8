import { EventEmitter } from 'node:events';
import { withCounter } from '#dukpt';
import { replyCodes, type Command, type Framing, type Slot } from '#protocol';
import { cardOutput, type SwipeOptions } from './card-output.js';
import { testCards, type Card } from './cards.js';
import { caKeyBlpHandlers, caKeyHandlers } from './commands/ca-keys.js';
import { emvHandlers } from './commands/emv.js';
import { generalHandlers } from './commands/general.js';
import { securityHandlers } from './commands/security.js';
import { settingHandlers } from './commands/settings.js';
import { walletHandlers } from './commands/wallet.js';
import { DONE, fromHex, INVALID, type Handlers, type VolatileState } from './handler.js';
import { slotOf } from './keys.js';
import { StateFile } from './state-file.js';
import { factoryState, ledsOff, type ReaderOptions, type ReaderState } from './state.js';

const longestFirst = (handlers: Handlers) => Object.entries(handlers).sort(([a], [b]) => b.length - a.length);

const handlers = {
  protocol2: longestFirst({ ...generalHandlers, ...securityHandlers, ...walletHandlers, ...caKeyHandlers }),
  blp: longestFirst({ ...settingHandlers, ...emvHandlers, ...caKeyBlpHandlers }),
} satisfies Record<Framing, unknown>;

const challengeCommands = ['\x90\x10', '\x90\x11', '\x90\x12', 'I2'];

/**
 * A Bezel5 in software. It emits `output` for whatever it sends unasked: card data and the power-on character.
 *
 * @example
 * const reader = new SimulatedReader({ serial: 'UIC0001' });
 * readSerialNumber(reader.execute(commands.serialNumber())); // => 'UIC0001'
 */
export class SimulatedReader extends EventEmitter<{ output: [Buffer] }> {
  readonly state: ReaderState;
  private readonly file?: StateFile;
  private volatile: VolatileState = {};

  constructor(options: ReaderOptions = {}) {
    super();
    this.file = options.stateFile === undefined ? undefined : new StateFile(options.stateFile);
    this.state = this.file?.load() ?? factoryState(options);
    this.powerCycle();
  }

  /** Carries out one command and returns the reply, unframed. The state is saved first. */
  execute({ framing, message }: Pick<Command, 'framing' | 'message'>): Buffer {
    if (framing === 'protocol2' && message.length === 1 && message[0] === 0x7f) {
      queueMicrotask(() => this.powerCycle());
      return Buffer.from(DONE);
    }
    const head = message.toString('latin1', 0, 4);
    const [name = '', handler] = handlers[framing].find(([candidate]) => head.startsWith(candidate)) ?? [];
    if (this.state.quirks.strictChallenge && !challengeCommands.includes(name)) this.volatile.challenge = undefined;
    const reply = handler?.(message.subarray(name.length), this.state, this.volatile) ?? INVALID;
    this.file?.save(this.state);
    return Buffer.from(reply);
  }

  /** Presents a card. Returns the reader's whole output, which also goes down any link. */
  swipe(card: Card = testCards.visa, options: SwipeOptions = {}): Buffer {
    const output = cardOutput(this.state, card, options);
    this.file?.save(this.state);
    this.emit('output', output);
    return output;
  }

  powerCycle(): void {
    this.volatile = {};
    Object.assign(this.state, { selfArmed: this.state.settings.selfArm, leds: ledsOff(), beeps: 0 });
    this.file?.save(this.state);
    this.emit('output', Buffer.of(replyCodes.started));
  }

  /** Ages a slot, as if this were the last counter value it had used. 0x1FF800 is the last there is. */
  setCounter(slot: Slot, counter: number): void {
    const contents = slotOf(this.state, slot);
    withCounter(fromHex(contents.initialKsn), counter);
    contents.counter = counter;
    this.file?.save(this.state);
  }
}
