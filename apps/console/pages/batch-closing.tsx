import { useState } from 'react';
import { effectOfStep, missingAnswers, missingAnswerTitles, type Batch, type BatchLine } from '#api';
import type { MissingAnswer, MissingReaders } from '#api';
import { Action } from '../parts/dialog.js';
import { Choice, Field } from '../parts/fields.js';
import type { FormValues } from '../parts/form-values.js';
import { Hint, Notice, Warnings } from '../parts/layout.js';
import { QueryState } from '../parts/query-state.js';
import { count, words } from '../parts/values.js';
import { useFreshAnswer } from '../service/queries.js';

/** More than these share one answer. */
const askedOneByOne = 25;
/** No serial has a space. */
const theRest = 'the rest';

/** Readers with the same answer go together, so that they share one movement and one certificate. */
function answersOf(form: FormValues): MissingReaders[] {
  const groups = new Map<string, MissingReaders>();
  for (const [at, reader] of form.list('reader').entries()) {
    const answer = form.maybe(`answer${at}`, missingAnswers);
    if (!answer) continue;
    const [note, method, witness] = ['note', 'method', 'witness'].map((name) => form.optional(`${name}${at}`));
    const given = { answer, note, method, witness };
    const key = reader === theRest ? theRest : JSON.stringify(given);
    groups.set(key, key === theRest ? given : { ...given, serials: [...(groups.get(key)?.serials ?? []), reader] });
  }
  return [...groups.values()];
}

const effects = ({ warnings }: Batch) => warnings.length > 0 && <Warnings of={warnings} />;

export function CloseBatch({ name, totals }: Batch) {
  return (
    <Action
      route="closeBatch"
      label="Close batch"
      input={(form) => ({ name, answers: answersOf(form) })}
      result={effects}
    >
      <Notice tone="warn">
        A closed batch takes no more readers and cannot be opened again. Provisioned so far: {count(totals.provisioned)}{' '}
        of {count(totals.listed)}.
      </Notice>
      <Questions batch={name} />
    </Action>
  );
}

/** For a closed batch: every reader that is unaccounted for, or one line whose answer is to be corrected. */
export function AccountFor({ batch, line }: { batch: string; line?: BatchLine }) {
  function input(form: FormValues) {
    const answers = answersOf(form);
    if (answers.length === 0) throw new Error('Choose an answer for at least one reader.');
    return { name: batch, answers };
  }
  const button = line
    ? ({ label: 'Answer', title: `Answer for ${line.serial}`, look: 'row' } as const)
    : { label: 'Account for readers' };
  return (
    <Action route="accountForReaders" {...button} submit="Record" input={input} result={effects}>
      {line ? <Question at={0} reader={line.serial} label={line.serial} /> : <Questions batch={batch} />}
    </Action>
  );
}

function Questions({ batch }: { batch: string }) {
  const query = useFreshAnswer('listBatchLines', { name: batch, missing: 'unanswered', limit: askedOneByOne });
  return (
    <QueryState query={query}>
      {({ items }) =>
        items.length > 0 && (
          <>
            <Hint>What became of each reader that was not provisioned? You can also answer later.</Hint>
            {items.map(({ serial, state }, at) => (
              <Question key={serial} at={at} reader={serial} label={serial} description={words(state)} />
            ))}
            {items.length > 1 && (
              <Question at={items.length} reader={theRest} label="Every reader with no answer above" />
            )}
          </>
        )
      }
    </QueryState>
  );
}

function Question({ at, reader, ...field }: { at: number; reader: string; label: string; description?: string }) {
  const [answer, setAnswer] = useState<MissingAnswer>();
  const effect =
    answer === 'lost' || answer === 'destroyed' || answer === 'sent-back' ? effectOfStep[answer] : undefined;
  return (
    <>
      <input type="hidden" name="reader" value={reader} />
      <Choice
        name={`answer${at}`}
        {...field}
        required={false}
        data={[
          { value: '', label: missingAnswerTitles.unaccounted },
          ...missingAnswers.map((value) => ({ value, label: missingAnswerTitles[value] })),
        ]}
        onChange={({ currentTarget: { value } }) => setAnswer(missingAnswers.find((known) => known === value))}
      />
      {effect && <Notice tone="warn">{effect}</Notice>}
      {answer === 'destroyed' && (
        <>
          <Field name={`method${at}`} label={`Method for ${reader}`} maxLength={200} pl="lg" />
          <Field name={`witness${at}`} label={`Witness for ${reader}`} maxLength={100} pl="lg" />
        </>
      )}
      {answer && (
        <Field name={`note${at}`} label={`Note on ${reader}`} optional={answer !== 'other'} maxLength={500} pl="lg" />
      )}
    </>
  );
}
