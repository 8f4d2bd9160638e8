import { appendFileSync, openSync } from 'node:fs';
import type { LinkOptions } from '#link';
import type { Values } from '../command.js';
import { codeOf, explain, fileFailure, UsageError } from '../io/failure.js';
import { note } from '../io/output.js';
import { integer, required, text } from '../options.js';

export const reader = required(text('port', 'a serial port or tcp://HOST:PORT'));
export const link = {
  baud: integer('the only speed to try (default: find it)', 1200, 115_200),
  timeout: integer('milliseconds that a reader may take over a command (default: 2000)', 1, 600_000),
  trace: text('file', 'append a wire trace for support, with keys and card data redacted'),
};

/** Tracing stops on a write error, since a full disk must not interrupt a run. */
function traceTo(path: string): (line: string) => void {
  let file: number | undefined;
  try {
    file = openSync(path, 'a', 0o600);
  } catch (error) {
    throw fileFailure('write', path, error);
  }
  return (line) => {
    try {
      if (file !== undefined) appendFileSync(file, `${line}\n`);
    } catch (error) {
      file = undefined;
      note(`Warning: ${explain(fileFailure('write', path, error)).message} The trace stops here.`);
    }
  };
}

export const linkOptions = ({ baud, timeout, trace }: Values<typeof link>): LinkOptions => ({
  baudRate: baud,
  timeoutMs: timeout,
  trace: trace === undefined ? undefined : traceTo(trace),
});

export function asUsage(error: unknown): never {
  throw codeOf(error) === 'bad_option' || codeOf(error) === 'bad_argument'
    ? new UsageError(explain(error).message)
    : error;
}
