import type { Checklist } from '#api';
import { indent } from '../io/layout.js';
import type { Lines } from '../io/output.js';

/** Nothing, once the checklist is complete. */
export function describeChecklist({ steps, next }: Checklist, url: string): Lines {
  if (!next) return null;
  return [
    '',
    `Getting started: ${steps.filter(({ done }) => done).length} of ${steps.length} steps are done.`,
    indent(steps.map(({ done, title }) => `[${done ? 'x' : ' '}] ${title}`)),
    '',
    `Next: ${next.title}`,
    next.note,
    `Who: ${next.who}${next.people.length > 0 ? ` (${next.people.join(', ')})` : ''}`,
    indent(next.commands),
    next.page !== null && !next.onStation && `Or in the console: ${url}${next.page}`,
  ];
}
