import { createInterface } from 'node:readline';

/** The lines that a keyboard-wedge scanner types. On a terminal they are not echoed, which would spoil the display. */
export function keyboardScanner(stop: AbortSignal): AsyncIterable<string> {
  const lines = createInterface({ input: process.stdin, terminal: process.stdin.isTTY, historySize: 0, signal: stop });
  // Without its echo, the terminal no longer turns Ctrl-C into a signal.
  return lines.on('SIGINT', () => process.emit('SIGINT', 'SIGINT'));
}
