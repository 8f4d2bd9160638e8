import type { BatchTotals, Briefing, RunResult } from '#api';

export interface ReaderResult extends RunResult {
  port: string;
  /** Null when no reader answered, or when it has no serial number. */
  serial: string | null;
  /** Null when no run was opened. */
  run: string | null;
  durationMs: number;
  batch: BatchTotals | null;
}

export type StationEvent =
  /** No reader is on the port; `message` is set when that needs someone's attention. */
  | { type: 'waiting'; port: string; code?: string; message?: string }
  /** A port found by a pattern has vanished. */
  | { type: 'gone'; port: string }
  | { type: 'reader'; port: string; serial: string | null; baudRate: number | null }
  | { type: 'step'; port: string; serial: string | null; title: string; progress: number }
  /** The operator is to present a card or, with `action`, to do what the message says. */
  | { type: 'prompt'; port: string; message: string; action?: true }
  | ({ type: 'result' } & ReaderResult)
  | { type: 'service'; state: 'away' | 'back'; message: string }
  /** What the station is working on and who answers for it: at the start, and whenever that changes. */
  | ({ type: 'briefing' } & Omit<Briefing, 'hold'>)
  /** No reader can be run, as when the login or the shift has ended. The station goes on by itself once one can. */
  | { type: 'paused'; code: string; message: string }
  | { type: 'resumed' }
  /** A reader is waiting for the pause to end. */
  | { type: 'held'; port: string; serial: string | null }
  /** A reader is waiting to be scanned. With `turn`, the next scan is for it. */
  | { type: 'scan'; port: string; turn: boolean }
  | { type: 'label'; port: string; serial: string; sent: boolean; message: string }
  | { type: 'stopping' };

export type Emit = (event: StationEvent) => void;

export const passed = ({ outcome }: Pick<RunResult, 'outcome'>): boolean =>
  outcome === 'provisioned' || outcome === 'qualified';
