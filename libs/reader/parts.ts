import {
  commands,
  displaySize,
  maxExceptions,
  readCode,
  readException,
  readExceptionCount,
  readExceptionFound,
  readWalletPollingMode,
  type DisplaySwitch,
  type WalletPollingMode,
} from '#protocol';
import { refusal, type Channel } from './channel.js';
import { ReaderError } from './error.js';

/** Runs work in its turn on the reader's open link. */
export type InTurn = <Result>(work: (channel: Channel) => Promise<Result>) => Promise<Result>;

/** Eight lines of eighteen ASCII characters. Text that does not fit is refused before anything is changed. */
export interface Display {
  /** Replaces what is shown with these lines. */
  show(lines: string[]): Promise<void>;
  /** Writes over part of a line. Lines and columns count from 1. */
  write(text: string, line: number, column?: number): Promise<void>;
  clear(): Promise<void>;
  set(name: DisplaySwitch, on: boolean): Promise<void>;
  /** From 0 to 15, in an unknown unit. */
  setBlinkTime(time: number): Promise<void>;
}

export function displayOf(inTurn: InTurn): Display {
  const show: Display['show'] = (lines) =>
    inTurn((channel) => {
      if (lines.length > displaySize.lines) {
        throw new ReaderError('bad_argument', `The display has ${displaySize.lines} lines, not ${lines.length}.`);
      }
      const texts = lines.flatMap((text, at) => (text === '' ? [] : [commands.displayText(text, at + 1)]));
      return channel.order(commands.clearDisplay(), ...texts);
    });
  return {
    show,
    clear: () => show([]),
    write: (text, line, column) => inTurn((channel) => channel.order(commands.displayText(text, line, column))),
    set: (name, on) => inTurn((channel) => channel.order(commands.setDisplay(name, on))),
    setBlinkTime: (time) => inTurn((channel) => channel.order(commands.setBlinkTime(time))),
  };
}

/** Up to 272 card numbers for the reader to refuse. No command removes a single one. */
export interface ExceptionFile {
  count(): Promise<number>;
  /** Whole card numbers. */
  list(): Promise<string[]>;
  has(pan: string): Promise<boolean>;
  /** Adds those that are not there, and returns how many. If one is malformed or they do not fit, none is added. */
  add(pans: string[]): Promise<number>;
  /** Its command comes from a related reader's manual, so the file is counted afterwards. */
  erase(): Promise<void>;
}

export function exceptionFileOf(inTurn: InTurn): ExceptionFile {
  const count = async (channel: Channel) => readExceptionCount(await channel.request(commands.exceptionCount()));
  return {
    count: () => inTurn(count),
    has: (pan) => inTurn(async (channel) => readExceptionFound(await channel.request(commands.findException(pan)))),
    list: () =>
      inTurn(async (channel) => {
        const total = await count(channel);
        const pans: string[] = [];
        for (let index = 0; index < maxExceptions && pans.length < total; index++) {
          const pan = readException(await channel.request(commands.exception(index)));
          if (pan) pans.push(pan);
        }
        return pans;
      }),
    add: (pans) =>
      inTurn(async (channel) => {
        const wanted = [...new Set(pans)];
        const full = (room: number) =>
          new ReaderError('file_full', `The exception file has room for ${room} more card numbers. None was added.`);
        const room = maxExceptions - (await count(channel));
        if (wanted.length > maxExceptions) throw full(room);
        const missing: string[] = [];
        for (const pan of wanted) {
          if (!readExceptionFound(await channel.request(commands.findException(pan)))) missing.push(pan);
        }
        if (missing.length > room) throw full(room);
        await channel.order(...missing.map(commands.addException));
        return missing.length;
      }),
    erase: () =>
      inTurn(async (channel) => {
        await channel.order(commands.eraseExceptions());
        if ((await count(channel)) > 0)
          throw new ReaderError('refused', 'The reader did not erase its exception file.');
      }),
  };
}

/** Google Wallet. The log is the phone's or card's, which must be on the reader. */
export interface Wallet {
  pollingMode(): Promise<WalletPollingMode>;
  /** Forty bytes, whose meaning is unknown. */
  readLog(): Promise<Buffer>;
  /** The reader's reply is unknown, so only a refusal is reported. */
  clearLog(): Promise<void>;
}

export function walletOf(inTurn: InTurn): Wallet {
  const noWallet = () => new ReaderError('no_card', 'There is no wallet on the reader.');
  return {
    pollingMode: () =>
      inTurn(async (channel) => readWalletPollingMode(await channel.request(commands.walletPollingMode()))),
    readLog: () =>
      inTurn(async (channel) => {
        const command = commands.walletLog();
        const reply = await channel.request(command);
        if (reply.length > 1) return reply;
        throw readCode(reply) === 'cannot' ? noWallet() : refusal(command, reply);
      }),
    clearLog: () =>
      inTurn(async ({ session }) => {
        const command = commands.clearWalletLog();
        const reply = await session.send(command, { optional: true, mustAck: true });
        if (reply.status !== 'ok') return;
        const code = readCode(reply.message);
        if (code === 'cannot') throw noWallet();
        if (code && code !== 'done') throw refusal(command, reply.message);
      }),
  };
}
