/** What became of the readers that are missing from a batch: from flags, a file, or questions. */
import { limits, missingAnswers, missingAnswerTitles, type MissingAnswer, type MissingReaders } from '#api';
import type { Values } from '../command.js';
import { call } from '../connection/connect.js';
import { collect } from '../connection/listing.js';
import { Failure, UsageError } from '../io/failure.js';
import { readInput } from '../io/files.js';
import { count } from '../io/layout.js';
import { note, printable, wantsJson } from '../io/output.js';
import { onTerminal } from '../io/prompts.js';
import { choice, many, text } from '../options.js';

export const answerOptions = {
  answers: text('file', 'a table with the columns Serial and Answer, and if needed Note, Method and Witness'),
  missing: choice('answer', 'what became of every missing reader that has no other answer', missingAnswers),
  serial: many(text('serial', 'give the answer of --missing for these readers only')),
  note: text('text', 'with --missing: what happened'),
  method: text('text', 'with --missing destroyed: how'),
  witness: text('name', 'with --missing destroyed: who saw it'),
};

/** Undefined if no flag gives any. */
export async function givenAnswers(options: Values<typeof answerOptions>): Promise<MissingReaders[] | undefined> {
  const { answers: file, missing: answer, serial: serials, ...facts } = options;
  if (!answer && (serials ?? Object.values(facts).find(Boolean))) {
    throw new UsageError('--serial, --note, --method and --witness go with --missing.');
  }
  if (!file && !answer) return undefined;
  return [...(file ? await readAnswers(file) : []), ...(answer ? [{ answer, serials, ...facts }] : [])];
}

const letters = (words: string) => words.toLowerCase().replace(/[^a-z]/g, '');

async function readAnswers(path: string): Promise<MissingReaders[]> {
  const { columns, rows, warnings } = await (await import('#intake')).readManifest(await readInput(path, limits.file));
  note(warnings.map((warning) => `Warning: ${warning}`));
  if (!columns.includes('answer')) throw new Failure('answers_invalid', `${path} has no column headed Answer.`);
  return grouped(
    rows.map(({ row, serial, values }) => {
      const cell = letters(values.answer ?? '');
      const answer = missingAnswers.find((known) => [known, missingAnswerTitles[known]].map(letters).includes(cell));
      if (!answer)
        throw new Failure('answers_invalid', `Row ${row}: the answer must be one of ${missingAnswers.join(', ')}.`);
      const [note, method, witness] = [values.note ?? values.notes, values.method, values.witness].map(
        (value) => value?.replace(/\s+/g, ' ') || undefined,
      );
      return { serial, answer, note, method, witness };
    }),
  );
}

type Answer = Omit<MissingReaders, 'serials'>;

/** Readers with the same answer go together, so that they share one movement and one certificate. */
function grouped(readers: (Answer & { serial: string })[]): MissingReaders[] {
  const groups = new Map<string, Answer & { serials: string[] }>();
  for (const { serial, ...answer } of readers) {
    const key = JSON.stringify(answer);
    const group = groups.get(key) ?? { ...answer, serials: [] };
    groups.set(key, group);
    group.serials.push(serial);
  }
  return [...groups.values()];
}

/** A script that is run from a terminal looks like a person, and must not wait for ever. */
const patienceSeconds = 30;
const style = { output: process.stderr, withGuide: false };

const hints: Partial<Record<MissingAnswer, string>> = {
  'sent-back': 'quarantined, if it has keys',
  lost: 'quarantined, if it has keys',
  destroyed: 'retired for good, if it has keys',
};

function answered<Value>(value: Value): Exclude<Value, symbol> {
  if (typeof value === 'symbol') throw new Failure('cancelled', 'Cancelled. Nothing was changed.');
  return value as Exclude<Value, symbol>;
}

export const canAsk = () => onTerminal() && process.stdout.isTTY && !wantsJson();

export async function askForAnswers(name: string): Promise<MissingReaders[]> {
  const { items, more } = await collect({ limit: limits.movedReaders }, (paging) =>
    call('listBatchLines', { name, missing: 'unanswered', ...paging }),
  );
  if (items.length === 0) return [];
  const prompts = await import('@clack/prompts');
  const serials = items.map(({ serial }) => serial);
  const shown = serials.slice(0, 10).join(', ') + (serials.length > 10 ? ' and more' : '');
  note(`${more ? 'Over ' : ''}${count(serials.length, 'listed reader')} not provisioned: ${shown}.`);
  const patience = new AbortController();
  const timer = setTimeout(() => patience.abort(), patienceSeconds * 1000);
  const way = await prompts.select({
    ...style,
    signal: patience.signal,
    message: `Say what became of them? With no reply in ${patienceSeconds} seconds, they are unaccounted for.`,
    options: [
      { value: 'each', label: 'Yes, for each reader' },
      { value: 'all', label: 'Yes, one answer for all' },
      { value: 'no', label: 'Not now' },
    ],
  });
  clearTimeout(timer);
  if (patience.signal.aborted || answered(way) === 'no') return [];
  if (way === 'all') {
    const answer = await askAbout('them');
    return answer ? [{ ...answer, serials }] : [];
  }
  const readers = [];
  for (const { serial, state } of items) {
    const answer = await askAbout(`${serial} (${state.replace('-', ' ')})`);
    if (answer) readers.push({ serial, ...answer });
  }
  return grouped(readers);
}

async function askAbout(readers: string): Promise<Answer | undefined> {
  const prompts = await import('@clack/prompts');
  const answer = answered(
    await prompts.select<MissingAnswer | 'unaccounted'>({
      ...style,
      message: printable(`What became of ${readers}?`),
      options: [
        ...missingAnswers.map((value) => ({ value, label: missingAnswerTitles[value], hint: hints[value] })),
        { value: 'unaccounted', label: 'I do not know' },
      ],
    }),
  );
  if (answer === 'unaccounted') return undefined;
  const ask = async (message: string, needed: boolean) => {
    const validate = (value = '') => (needed && !value.trim() ? 'Required.' : undefined);
    return answered(await prompts.text({ ...style, message, validate })).trim() || undefined;
  };
  const destruction = answer === 'destroyed' && {
    method: await ask('How?', true),
    witness: await ask('Who saw it?', true),
  };
  return {
    answer,
    ...destruction,
    note: await ask(answer === 'other' ? 'What happened?' : 'Note (optional)', answer === 'other'),
  };
}
