import type { ReactNode } from 'react';
import { Facts } from './layout.js';
import { DataTable } from './table.js';
import { words } from './values.js';

const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Any JSON value, laid out for reading, with nothing left out. */
export function Details({ of, name }: { of: unknown; name?: string }): ReactNode {
  if (of === undefined) return null;
  // An empty prefix is the widest grant, and an approver must not read it as the narrowest.
  if (name === 'ksnPrefix' && of === '') return 'Any';
  if (of === null || of === '') return 'None';
  if (typeof of === 'boolean') return of ? 'Yes' : 'No';
  if (typeof of === 'number') return String(of);
  if (typeof of === 'string') {
    if (of.includes('\n')) return <pre className="source">{of}</pre>;
    return /^[0-9A-Fa-f]{6,}$/.test(of) ? <code>{of}</code> : of;
  }
  if (isRecord(of)) {
    const fields = Object.entries(of);
    return fields.length === 0 ? (
      'None'
    ) : (
      <Facts of={fields.map(([name, value]) => [words(name), <Details of={value} name={name} />] as const)} />
    );
  }
  const items = of as unknown[];
  if (items.length === 0) return 'None';
  if (!items.every(isRecord))
    return items.map((item, index) => (
      <div key={index}>
        <Details of={item} />
      </div>
    ));
  const names = [...new Set(items.flatMap(Object.keys))];
  return (
    <DataTable
      label="Items"
      empty="None"
      rows={items}
      columns={names.map(
        (name) => [words(name), (item: Record<string, unknown>) => <Details of={item[name]} name={name} />] as const,
      )}
    />
  );
}
