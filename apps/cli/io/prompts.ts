import { createInterface } from 'node:readline';
import { Failure, UsageError } from './failure.js';
import { readText } from './files.js';
import { printable } from './output.js';

export const onTerminal = () => Boolean(process.stdin.isTTY && process.stderr.isTTY);

const cancelled = () => new Failure('cancelled', 'Cancelled.');
const style = { output: process.stderr, withGuide: false };

/** A variable's value, or the content of the file that NAME_FILE names. */
export async function fromEnvironment(variable: string): Promise<string | undefined> {
  const file = process.env[`${variable}_FILE`];
  return process.env[variable]?.trim() || (file ? readText(file) : undefined);
}

let lines: AsyncIterator<string, undefined> | undefined;

async function nextLine(): Promise<string | undefined> {
  if (!lines) {
    let size = 0;
    lines = createInterface({ input: process.stdin, crlfDelay: Infinity })[Symbol.asyncIterator]();
    process.stdin.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size > 64 * 1024) process.stdin.destroy(new Failure('file_too_large', 'Standard input is over 64 KiB.'));
    });
  }
  return (await lines.next()).value?.trim();
}

async function hidden(message: string): Promise<string> {
  const { password } = await import('@clack/prompts');
  const answer = await password({ ...style, message, validate: (value) => (value?.trim() ? undefined : 'Required.') });
  if (typeof answer !== 'string') throw cancelled();
  return answer.trim();
}

export interface Secret {
  /** Such as "Backup passphrase". */
  label: string;
  variable: string;
  file?: string;
  /** At a prompt, ask twice: for a secret that is being chosen. */
  twice?: boolean;
}

/** From its file, else its variable, else a hidden prompt, else the next line of standard input. */
export async function readSecret({ label, variable, file, twice }: Secret): Promise<string> {
  const given = file === undefined ? await fromEnvironment(variable) : await readText(file);
  if (given) return given;

  if (process.stdin.isTTY) {
    const answer = await hidden(label);
    if (twice && answer !== (await hidden(`${label}, again`))) {
      throw new Failure('mismatch', 'The two entries differ. Nothing was changed.');
    }
    return answer;
  }
  const line = await nextLine();
  if (line) return line;
  throw new UsageError(
    `${label}: none was given. Use a terminal, a line of standard input, ${variable} or ${variable}_FILE.`,
  );
}

/** Asks for confirmation on a terminal. A script is not asked. */
export async function confirm(question: string, alreadyAgreed = false): Promise<void> {
  if (alreadyAgreed || !onTerminal()) return;
  const prompts = await import('@clack/prompts');
  const answer = await prompts.confirm({ ...style, message: printable(question), initialValue: false });
  if (answer !== true) throw cancelled();
}

/** Shows lines on the terminal's alternate screen, which has no scrollback, until the person has copied them. */
export async function showOnce(text: string[]): Promise<void> {
  const prompts = await import('@clack/prompts');
  const leave = () => process.stderr.write('\x1b[2J\x1b[?1049l');
  process.once('exit', leave);
  process.stderr.write(`\x1b[?1049h\x1b[H${text.map(printable).join('\n')}\n\n`);
  const question = { ...style, message: 'Have you written it down? It cannot be shown again.', initialValue: false };
  for (let answer: unknown = false; answer === false;) answer = await prompts.confirm(question);
  process.off('exit', leave);
  leave();
}
