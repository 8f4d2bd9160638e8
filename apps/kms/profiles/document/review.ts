import { nearest, ProfileError, quote } from './error.js';
import type { Entry } from './yaml-tree.js';

const MAX_MISTAKES = 30;
const NAME = /^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$/;

/**
 * Reads typed values from entries, and gathers mistakes so that one reading reports them all.
 * Each method gives undefined for an entry that is absent or wrong.
 */
export class Review {
  private readonly mistakes: { line: number; text: string }[] = [];
  private readonly cautions: { line: number; text: string }[] = [];

  mistake({ line }: Entry, text: string): undefined {
    this.mistakes.push({ line, text });
  }

  warn({ line }: Entry, text: string): void {
    this.cautions.push({ line, text });
  }

  /** Warns if what YAML takes for a comment fits `pattern`, and so was probably meant as part of the value. */
  warnIfCut(entry: Entry, pattern: RegExp): void {
    const { name, value, comment = '' } = entry;
    if (typeof value !== 'string' || !pattern.test(comment)) return;
    const advice = 'Put the value in quotes to keep the #.';
    this.warn(
      entry,
      `${quote(` ${comment.trimEnd()}`)} is a comment in YAML, so ${name} is ${quote(value)}. ${advice}`,
    );
  }

  /** Throws if there was a mistake, and otherwise gives the warnings. */
  finish(): string[] {
    const list = (notes: typeof this.mistakes) => [
      ...new Set(notes.sort((a, b) => a.line - b.line).map(({ line, text }) => `Line ${line}: ${text}`)),
    ];
    const lines = list(this.mistakes);
    if (lines.length > MAX_MISTAKES) lines.splice(MAX_MISTAKES, Infinity, 'There are more mistakes.');
    if (lines.length) throw new ProfileError(lines.join('\n'));
    return list(this.cautions);
  }

  map(entry: Entry | undefined): Entry[] {
    if (!entry || entry.value === null) return [];
    if (entry.value instanceof Map) return [...entry.value.values()];
    this.mistake(entry, `${entry.name} must hold "name: value" pairs, with a space after each colon.`);
    return [];
  }

  fields<Name extends string>(
    entry: Entry | undefined,
    names: readonly Name[],
    required: readonly Name[] = [],
  ): Partial<Record<Name, Entry>> {
    const found: Partial<Record<Name, Entry>> = {};
    for (const child of this.map(entry)) {
      const name = names.find((candidate) => candidate === child.name);
      if (name) found[name] = child;
      else this.mistake(child, `${quote(child.name)} is not known in ${entry?.name}. ${nearest(child.name, names)}`);
    }
    if (entry && (entry.value === null || entry.value instanceof Map)) {
      for (const name of required) if (!found[name]) this.mistake(entry, `${entry.name} needs ${name}.`);
    }
    return found;
  }

  /** One item may be written without brackets. */
  list(entry: Entry | undefined): Entry[] {
    if (!entry || entry.value === null) return [];
    return Array.isArray(entry.value) ? entry.value : [entry];
  }

  text(entry: Entry | undefined): string | undefined {
    if (!entry) return undefined;
    if (typeof entry.value === 'string') return entry.value;
    const fault = entry.value === null ? 'has no value. Give it one or remove it' : 'must be a single value';
    return this.mistake(entry, `${entry.name} ${fault}.`);
  }

  /** `read` throws a ValueError for text that it cannot use. */
  value<Value>(entry: Entry | undefined, read: (text: string) => Value): Value | undefined {
    const text = this.text(entry);
    if (!entry || text === undefined) return undefined;
    this.warnIfCut(entry, /^#\d/);
    try {
      return read(text);
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      return this.mistake(entry, `${entry.name} ${error.message}`);
    }
  }

  name(entry: Entry | undefined): string | undefined {
    return this.value(entry, (text) => {
      if (NAME.test(text.trim())) return text.trim();
      throw new ValueError('must be a name of up to 64 letters, digits and . _ -, starting with a letter or digit.');
    });
  }

  choice<Choice extends string | number>(entry: Entry | undefined, choices: readonly Choice[]): Choice | undefined {
    return this.value(entry, (text) => choose(text, choices));
  }
}

/** Its message continues a sentence that opens with the value's name, and never repeats the value. */
export class ValueError extends Error {}

export function choose<const Choice extends string | number>(text: string, choices: readonly Choice[]): Choice {
  const choice = choices.find((candidate) => String(candidate).toLowerCase() === text.trim().toLowerCase());
  if (choice !== undefined) return choice;
  const names = choices.map(String);
  if (names.length === 1) throw new ValueError(`can only be ${names.join()}.`);
  throw new ValueError(`must be one of ${names.join(', ')}. ${nearest(text, names)}`);
}
