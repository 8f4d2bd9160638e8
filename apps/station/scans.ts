import type { Emit } from './events.js';

/** The lines that a keyboard-wedge scanner types, until the signal aborts. */
export type Scanner = (stop: AbortSignal) => AsyncIterable<string>;

/** A reader may be scanned this long before it is plugged in. */
const EARLY_MS = 30_000;
/** A trigger that is held down reads the same barcode again. */
const REPEAT_MS = 3000;

interface Turn {
  port: string;
  /** With nothing, if the scanner's input has ended. */
  give: (scanned?: string) => void;
}

/**
 * Gives each scan to the reader that has waited longest. It never looks for a port whose reader has that serial: two
 * readers with each other's labels would then both pass.
 */
export class Scans {
  private turns: Turn[] = [];
  private early?: { text: string; at: number };
  private given?: { text: string; at: number };
  private state: 'idle' | 'listening' | 'ended' = 'idle';

  constructor(
    private readonly scanner: Scanner | undefined,
    private readonly emit: Emit,
    private readonly stop: AbortSignal,
  ) {}

  /** The keyboard is left alone until a batch asks for scans. */
  listen(): void {
    if (this.state !== 'idle') return;
    this.state = 'listening';
    const read = async () => {
      for await (const line of this.scanner?.(this.stop) ?? []) this.take(line);
    };
    const end = () => {
      this.state = 'ended';
      for (const turn of this.turns.splice(0)) turn.give();
    };
    void read().then(end, end);
  }

  /** `scanned` settles with this port's scan. Call `leave` when it is no longer wanted. */
  queue(port: string): { scanned: Promise<string | undefined>; leave: () => void } {
    this.listen();
    const { early } = this;
    this.early = undefined;
    const ready = early && performance.now() - early.at < EARLY_MS ? early.text : undefined;
    if (ready !== undefined) this.given = { text: ready, at: performance.now() };
    if (ready !== undefined || this.state === 'ended')
      return { scanned: Promise.resolve(ready), leave: () => undefined };

    const scanned = new Promise<string | undefined>((give) => this.turns.push({ port, give }));
    this.emit({ type: 'scan', port, turn: this.turns.length === 1 });
    return { scanned, leave: () => this.remove(port) };
  }

  private take(line: string): void {
    const text = line.replace(/[\p{Cc}\p{Cs}]/gu, '').trim();
    const at = performance.now();
    if (text === '' || (this.given?.text === text && at - this.given.at < REPEAT_MS)) return;
    const [turn] = this.turns;
    const scan = { text: [...text].slice(0, 100).join(''), at };
    if (!turn) return void (this.early = scan);
    this.given = scan;
    turn.give(scan.text);
    this.remove(turn.port);
  }

  private remove(port: string): void {
    const wasFirst = this.turns[0]?.port === port;
    this.turns = this.turns.filter((turn) => turn.port !== port);
    const [next] = this.turns;
    if (wasFirst && next) this.emit({ type: 'scan', port: next.port, turn: true });
  }
}
