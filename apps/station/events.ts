import type { BatchTotals, RunResult } from '#api';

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
  | { type: 'stopping' };

export type Emit = (event: StationEvent) => void;

export const passed = ({ outcome }: Pick<RunResult, 'outcome'>): boolean =>
  outcome === 'provisioned' || outcome === 'qualified';
