import type { Column, Fact, ReportDocument, Row, Value } from '../document.js';

/** Raised when a member is renamed, removed or changes its meaning; not when one is added. */
const formatVersion = 1;

/** One document, with each row on its own line. It ends with the full names of the people whom it mentions. */
export async function* writeJson(document: ReportDocument): AsyncGenerator<string> {
  const { kind, subject, title, notes, facility = null, fullNames } = document;
  const mentioned = new Map<string, string>();
  function member({ name, holds }: Pick<Column, 'name' | 'holds'>, value: Value = null): [string, Value] {
    for (const user of holds === 'people' ? [value].flat() : []) {
      const fullName = typeof user === 'string' && fullNames?.get(user);
      if (fullName) mentioned.set(user, fullName);
    }
    return [name, value];
  }
  const byName = (facts: Fact[]) => Object.fromEntries(facts.map((fact) => member(fact, fact.value)));
  const shown = (columns: Column[], row: Row) =>
    Object.fromEntries(columns.map((column) => member(column, row[column.name])));

  const head = {
    formatVersion,
    kind,
    subject,
    title,
    facility,
    ...byName(document.origin),
    facts: byName(document.facts),
    notes,
  };
  yield `${JSON.stringify(head, null, 2).slice(0, -2)},\n  "tables": {`;
  for (const [at, { name, columns, rows }] of document.tables.entries()) {
    yield `${at > 0 ? ',' : ''}\n    ${JSON.stringify(name)}: [`;
    let separator = '';
    for await (const row of rows) {
      yield `${separator}\n      ${JSON.stringify(shown(columns, row))}`;
      separator = ',';
    }
    yield separator ? '\n    ]' : ']';
  }
  yield '\n  },';
  if (document.sheets) {
    yield `\n  ${JSON.stringify(document.sheets.name)}: [`;
    let separator = '';
    for await (const { subject, facts, tables } of document.sheets.items) {
      const rows = tables.map(({ name, columns, rows }) => [name, rows.map((row) => shown(columns, row))] as const);
      yield `${separator}\n    ${JSON.stringify({ subject, facts: byName(facts), tables: Object.fromEntries(rows) })}`;
      separator = ',';
    }
    yield '\n  ],';
  }
  yield `\n  "fullNames": ${JSON.stringify(Object.fromEntries(mentioned))}\n}\n`;
}
