import {
  deriveTransactionKey,
  encodePinBlock0,
  nextCounter,
  parseKsn,
  tdesEncrypt,
  toHex,
  withCounter,
  workingKey,
} from '#dukpt';
import { KeyBlockError, unwrapKeyBlock } from '#keyblock';
import type { Framing } from '#pp791';

/** All that a pad stores, as plain JSON. Keys are in clear hex. */
export interface PadState {
  serial: string;
  loadingKey?: string;
  /** Each KSN has the counter that was used last. */
  sets: Partial<Record<0 | 1, { initialKey: string; ksn: string }>>;
  selected: 0 | 1;
  fullKsn: boolean;
  /** What follows `16` in the answer to a self-test. */
  health: string;
  /** How many keys it has been sent, including those that it refused. */
  loads: number;
}

/** One switch for each thing that the pad's manual leaves open. */
export interface PadQuirks {
  /** EOT follows the acknowledgement of `91` and of `71`. */
  eotAfterReply: boolean;
  /** Key blocks need inject mode too. */
  blocksNeedInjectMode: boolean;
  /** A clear master key also erases the DUKPT keys. */
  clearKeyErasesDukpt: boolean;
  /** What a clear master key gets outside inject mode. */
  outsideInjectMode: 'error' | 'eot' | 'silence';
  /** A KSN must start with FFFF. */
  classicKsnOnly: boolean;
  /** The loads after this many get error F. */
  loadLimit: number;
  /** How long `91` takes. */
  loadMs: number;
}

/** What the pad does after it has acknowledged a message. */
export interface PadAnswer {
  reply?: string;
  /** Runs when the host acknowledges the reply. */
  commit?: () => void;
  eot?: boolean;
  delayMs?: number;
}

const usualQuirks: PadQuirks = {
  eotAfterReply: false,
  blocksNeedInjectMode: false,
  clearKeyErasesDukpt: false,
  outsideInjectMode: 'error',
  classicKsnOnly: true,
  loadLimit: Infinity,
  loadMs: 0,
};

const keepInjectMode = ['02', '90', '94', '08', '96'];
const IDLE_MS = 60_000;
const SESSION_MS = 15 * 60_000;
const hex = (text: string) => Buffer.from(text, 'hex');

/**
 * The key loading of a UIC PP791 PIN pad, in software. Of the master keys, it has only the key-loading key.
 *
 * @example
 * new SimulatedPad({ serial: 'PAD0001' }).handle('si', '06').reply; // => '06PAD0001'
 */
export class SimulatedPad {
  readonly state: PadState;
  readonly quirks: PadQuirks;
  /** The initial KSN of every key that it has taken, in order. */
  readonly loadedKsns: string[] = [];
  private injectMode?: { since: number; lastKeyAt: number };

  constructor(state: Partial<PadState> = {}, quirks: Partial<PadQuirks> = {}) {
    this.state = { serial: 'PAD0001', sets: {}, selected: 0, fullKsn: false, health: '0', loads: 0, ...state };
    this.quirks = { ...usualQuirks, ...quirks };
  }

  /** As when two people have entered their passwords and chosen key injection. */
  enterInjectMode(): void {
    this.injectMode = { since: Date.now(), lastKeyAt: Date.now() };
  }

  get inInjectMode(): boolean {
    const { injectMode: mode } = this;
    return mode !== undefined && Date.now() < Math.min(mode.lastKeyAt + IDLE_MS, mode.since + SESSION_MS);
  }

  /** Acts on one intact message. One that it does not know gets nothing. */
  handle(framing: Framing, text: string): PadAnswer {
    const { state, quirks } = this;
    const [id, body] = [text.slice(0, 2), text.slice(2)];
    if (!keepInjectMode.includes(id)) this.injectMode = undefined;
    switch (`${framing} ${id}`) {
      case 'si 06':
        return { reply: `06${state.serial || '0'.repeat(12)}`, eot: true };
      case 'si 16':
        return { reply: `16${state.health}`, eot: true };
      case 'si 04':
        return { reply: `04${body === 'F' && state.loadingKey ? 'F' : '0'}`, eot: true };
      case 'si 02':
        return this.loadLoadingKey(text);
      case 'stx 90':
      case 'stx 94': {
        const error = this.loadInitialKey(id === '90' ? 0 : 1, body);
        return { reply: error ? `911${error}` : '910', eot: quirks.eotAfterReply, delayMs: quirks.loadMs };
      }
      case 'stx 76':
        return { reply: `71${this.testPin(body)}`, eot: quirks.eotAfterReply };
      case 'stx 96':
        state.selected = body === '1' ? 1 : 0;
        return {};
      case 'stx 7A':
        state.fullKsn = body === '1';
        return {};
      default:
        return {};
    }
  }

  private loadLoadingKey(text: string): PadAnswer {
    const { state, quirks } = this;
    const key = /^02F([0-9A-F]{32}|[0-9A-F]{48})(?:\WK0D)?$/.exec(text)?.[1];
    if (!key) return { eot: true };
    if (++state.loads > quirks.loadLimit) return { reply: '02?F', eot: true };
    if (!this.inInjectMode) {
      return { error: { reply: '02?1', eot: true }, eot: { eot: true }, silence: {} }[quirks.outsideInjectMode];
    }
    const commit = () => {
      state.loadingKey = key;
      if (quirks.clearKeyErasesDukpt) state.sets = {};
      this.tookKey();
    };
    return { reply: text, commit, eot: true };
  }

  /** Gives an error code, or nothing. */
  private loadInitialKey(set: 0 | 1, body: string): string | undefined {
    const { state, quirks } = this;
    if (++state.loads > quirks.loadLimit) return 'F';
    const isClear = body.length === 52;
    if ((isClear || quirks.blocksNeedInjectMode) && !this.inInjectMode) return '1';
    if (isClear && !/^[0-9A-F]+$/.test(body)) return '2';
    const loaded = isClear ? { initialKey: body.slice(0, 32), ksn: body.slice(32) } : this.openBlock(body);
    if (typeof loaded === 'string') return loaded;
    if (quirks.classicKsnOnly && !loaded.ksn.startsWith('FFFF')) return 'A';
    state.sets[set] = loaded;
    this.loadedKsns.push(loaded.ksn);
    this.tookKey();
    return undefined;
  }

  private openBlock(block: string): { initialKey: string; ksn: string } | string {
    const { loadingKey } = this.state;
    if (!loadingKey) return 'D';
    const ksn = /^B0(?:088|104)B1TX00N0100KS18([0-9A-F]{20})/.exec(block)?.[1];
    if (!ksn) return 'A';
    try {
      return { initialKey: toHex(unwrapKeyBlock(block, hex(loadingKey)).key), ksn };
    } catch (error) {
      if (!(error instanceof KeyBlockError)) throw error;
      return error.code === 'bad_mac' ? 'C' : 'A';
    }
  }

  private tookKey(): void {
    if (this.injectMode && this.inInjectMode) this.injectMode.lastKeyAt = Date.now();
  }

  private testPin(body: string): string {
    const [account = '', terms = ''] = body.split('\x1c');
    if (account === '') return '0';
    if (account.length < 8) return '2';
    if (account.length > 19) return '3';
    if (/\D/.test(account)) return '4';
    if (!/^[DC]/.test(terms)) return '5';
    if (!/^.[\d.]{4,8}$/.test(terms)) return '8';
    const set = this.state.sets[this.state.selected];
    if (!set) return 'A';
    const counter = nextCounter(parseKsn(set.ksn));
    if (counter === undefined) return 'F';
    const ksn = withCounter(parseKsn(set.ksn), counter);
    set.ksn = toHex(ksn);
    const key = workingKey(deriveTransactionKey(hex(set.initialKey), ksn), 'pin');
    const block = tdesEncrypt(key, encodePinBlock0('1234', account), { mode: 'ecb' });
    return `0${this.state.fullKsn ? set.ksn : set.ksn.replace(/^F{1,10}/, '')}${toHex(block)}`;
  }
}
