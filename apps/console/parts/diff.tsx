import { Button, Group, Stack } from '@mantine/core';
import { diffLines } from 'diff';
import { useMemo, useState } from 'react';
import { Hint } from './layout.js';

interface Line {
  text: string;
  Tag: 'ins' | 'del' | 'span';
}

const marks = { ins: '+', del: '−', span: ' ' };
const context = 1;

function linesOf(before: string, after: string): Line[] {
  const changes = diffLines(before, after, { stripTrailingCr: true, ignoreNewlineAtEof: true, timeout: 1000 }) ?? [
    { value: before, added: false, removed: true },
    { value: after, added: true, removed: false },
  ];
  return changes.flatMap(({ value, added, removed }) =>
    value
      .replace(/\r?\n$/, '')
      .split(/\r?\n/)
      .map((text): Line => ({ text, Tag: added ? 'ins' : removed ? 'del' : 'span' })),
  );
}

/** Which lines to show: each change, its neighbours, and the YAML keys and list items that it is under. */
function relevant(lines: Line[]): boolean[] {
  const shown = lines.map(() => false);
  const parents: { at: number; depth: number }[] = [];
  for (const [at, { text, Tag }] of lines.entries()) {
    if (!/^\s*(#|$)/.test(text)) {
      // A list's dash may be level with its key.
      const depth = text.search(/\S/) + (/^\s*- /.test(text) ? 0.5 : 0);
      while ((parents.at(-1)?.depth ?? -1) >= depth) parents.pop();
      parents.push({ at, depth });
    }
    if (Tag === 'span') continue;
    shown.fill(true, Math.max(0, at - context), at + context + 1);
    for (const parent of parents) shown[parent.at] = true;
  }
  return shown;
}

/** Puts one line in the place of each run of lines that are not relevant. */
function folded(lines: Line[]): Line[] {
  const shown = relevant(lines);
  return lines.flatMap((line, at): Line[] => {
    if (shown[at]) return [line];
    if (shown[at - 1] === false) return [];
    const end = shown.indexOf(true, at);
    const hidden = (end < 0 ? lines.length : end) - at;
    return [hidden === 1 ? line : { text: `⋯ ${hidden} unchanged lines`, Tag: 'span' }];
  });
}

/** The changes between two YAML files. No changed line is ever folded away. */
export function Diff({ before, after }: { before: string; after: string }) {
  const [whole, setWhole] = useState(false);
  const lines = useMemo(() => linesOf(before, after), [before, after]);
  const short = useMemo(() => folded(lines), [lines]);
  const total = (tag: string) => lines.filter(({ Tag }) => Tag === tag).length;
  return (
    <Stack gap={4}>
      <Group justify="space-between" gap="xs">
        <Hint>
          Lines added: {total('ins')}. Lines removed: {total('del')}.
        </Hint>
        {short.length < lines.length && (
          <Button variant="subtle" size="compact-sm" onClick={() => setWhole(!whole)}>
            {whole ? 'Show only the changes' : 'Show the whole file'}
          </Button>
        )}
      </Group>
      <pre className="source">
        {(whole ? lines : short).map(({ text, Tag }, index) => (
          <Tag key={index}>
            {marks[Tag]} {text}
          </Tag>
        ))}
      </pre>
    </Stack>
  );
}
