import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { SimulatorError } from './error.js';
import { factoryState, type ReaderState } from './state.js';

/** Whether a value has every field of the example, each of the same kind. A null stands for hex that may be absent. */
function shapedLike(example: unknown, value: unknown): boolean {
  if (example === null) return value === null || typeof value === 'string';
  if (typeof example !== 'object') return typeof value === typeof example;
  if (Array.isArray(example)) return Array.isArray(value);
  if (typeof value !== 'object' || value === null) return false;
  return Object.entries(example).every(([field, part]) => shapedLike(part, (value as Record<string, unknown>)[field]));
}

const reason = (error: unknown) => (error as NodeJS.ErrnoException).code ?? 'not JSON';

/** Replaced whole by renaming, so that a killed simulator leaves the old state or the new. */
export class StateFile {
  private saved = '';

  constructor(private readonly path: string) {}

  load(): ReaderState | undefined {
    if (!existsSync(this.path)) return undefined;
    const refuse = (why: string) =>
      new SimulatorError('bad_state_file', `${this.path} is not a simulator's state (${why}). Name another file.`);
    let state: ReaderState;
    try {
      state = JSON.parse(readFileSync(this.path, 'utf8')) as ReaderState;
    } catch (error) {
      throw refuse(reason(error));
    }
    const example = factoryState({ initialKey: 'empty' });
    // Release 0.1.0 wrote neither field.
    state = Object.assign({ exceptions: example.exceptions, display: example.display }, state);
    const whole = shapedLike(example, state) && example.slots.every((slot, at) => shapedLike(slot, state.slots[at]));
    if (!whole || state.format !== 1) throw refuse('fields are missing');
    return state;
  }

  save(state: ReaderState): void {
    const text = `${JSON.stringify(state, null, 2)}\n`;
    if (text === this.saved) return;
    const draft = `${this.path}.new`;
    try {
      if (!this.saved) mkdirSync(dirname(this.path), { recursive: true });
      writeFileSync(draft, text, { mode: 0o600 });
      renameSync(draft, this.path);
    } catch (error) {
      throw new SimulatorError(
        'bad_state_file',
        `Cannot write the simulator's state to ${this.path} (${reason(error)}).`,
      );
    }
    this.saved = text;
  }
}
