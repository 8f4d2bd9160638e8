// Runs test files in the worker's own global scope, not in a sandbox each, so that they can share loaded modules
// (see test-runtime.js). In return, a file must leave nothing running.
import { setTimeout as sleep } from 'node:timers/promises';
import vm from 'node:vm';
import { ModuleMocker } from 'jest-mock';

// Jest always compiles for a context, and Node has no object that stands for the main one.
const mainContext = {};
const { compileFunction } = vm;
vm.compileFunction = (code, parameters, options) =>
  compileFunction(
    code,
    parameters,
    options?.parsingContext === mainContext ? { ...options, parsingContext: undefined } : options,
  );

/** The kinds of timer, socket and process that keep this process alive, less those in `before`. */
function openSince(before) {
  const open = process.getActiveResourcesInfo();
  for (const kind of before) if (open.includes(kind)) open.splice(open.indexOf(kind), 1);
  return open;
}

export default class {
  global = globalThis;
  moduleMocker = new ModuleMocker(globalThis);
  fakeTimers = null;
  fakeTimersModern = null;

  // What Jest or a test may replace. Reading the streams opens them, so that they are not taken for a test's.
  #console = console;
  #process = { exit: process.exit, getBuiltinModule: process.getBuiltinModule };
  #variables = { ...process.env };
  #open = process.stdout && process.stderr && process.getActiveResourcesInfo();

  getVmContext = () => mainContext;
  exportConditions = () => ['node', 'node-addons'];

  async setup() {}

  async teardown() {
    globalThis.console = this.#console;
    Object.assign(process, this.#process);
    for (const name of Object.keys(process.env)) if (!(name in this.#variables)) delete process.env[name];
    Object.assign(process.env, this.#variables);
    // Jest would add the next file's handlers to this file's.
    delete globalThis[Symbol.for('EVENT_HANDLERS')];

    // With --runInBand, Jest's own timers can hide a test's. Jest then says that it did not exit.
    for (let waits = 0; waits < 1000 && openSince(this.#open).length > 0; waits++) await sleep(10);
    const left = openSince(this.#open);
    // Jest tears down a second time after an error.
    this.#open.push(...left);
    if (left.length > 0) throw new Error(`This file left open: ${left.join(', ')}. Close them in afterAll.`);
  }
}
