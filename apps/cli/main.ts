#!/usr/bin/env node
import { setFlagsFromString } from 'node:v8';
import { CommanderError } from 'commander';
import { UsageError } from './io/failure.js';
import { fail, finish, startOutput } from './io/output.js';
import { interrupted, watchSignals } from './io/signals.js';
import { buildProgram } from './program.js';

// Optimising the HTTP client's WebAssembly parser takes a fifth of a second, and the process cannot exit until it ends.
setFlagsFromString('--liftoff-only');
// Where memory is plentiful, V8 lets garbage pile up to four times the live heap before collecting it.
setFlagsFromString('--heap-growing-percent=50');

const words = process.argv.slice(2);
startOutput(words.includes('--json'));

function exitWithError(error: unknown): void {
  fail(error);
  void finish();
}
process.on('uncaughtException', exitWithError);
watchSignals(() => exitWithError(interrupted()));

try {
  const named = words.find((word) => !word.startsWith('-') && word !== 'help');
  const program = await buildProgram((name) => name === named);
  await program.parseAsync(words, { from: 'user' });
} catch (error) {
  if (!(error instanceof CommanderError)) fail(error);
  else if (error.exitCode !== 0) fail(new UsageError('Name a command; --help lists them.'));
}
await finish();
