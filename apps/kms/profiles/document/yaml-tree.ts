import { isAlias, isMap, isScalar, isSeq, Lexer, LineCounter, parseDocument, visit, type Node } from 'yaml';
import { ProfileError, quote } from './error.js';

const MAX_BYTES = 2 ** 20;
const MAX_TOKENS = 200_000;
const MAX_VALUES = 10_000;
const MAX_DEPTH = 16;

/** A YAML value with its place. Every scalar is text, so `0840` keeps its digits. Null is a name with no value. */
export interface Entry {
  /** Its name, or the name of the list that it is in. */
  name: string;
  line: number;
  value: string | null | Entry[] | Map<string, Entry>;
  /** The start of a comment that follows a value without quotes, from its `#`. */
  comment?: string;
}

export function readYamlTree(text: string): Entry {
  if (Buffer.byteLength(text) > MAX_BYTES) throw new ProfileError('The profile is larger than the limit of 1 MiB.');
  // Text copied from a web page is indented with non-breaking spaces.
  const source = text.replace(/[\u00A0\u202F\u3000]/g, ' ').replace(/[\u200B\uFEFF]/g, '');
  const { contents, lineAt } = parse(source);
  const anchors = new Map<string, Node>();
  const targets = new Map<Node, Node | undefined>();
  visit(contents, {
    Node(_, node, ancestors) {
      if (ancestors.length > 2 * MAX_DEPTH) throw tooIntricate();
      if (isScalar(node) && /[\0\p{Cs}]/u.test(String(node.value))) {
        const line = lineAt(node.range?.[0]) ?? 1;
        throw new ProfileError(`Line ${line}: the text holds a NUL or half of a surrogate pair. Remove that escape.`);
      }
      if (isAlias(node)) targets.set(node, anchors.get(node.source));
      else if (node.anchor) anchors.set(node.anchor, node);
    },
  });

  let values = 0;
  const build = (node: unknown, name: string, line: number, depth: number): Entry => {
    if (++values > MAX_VALUES || depth > MAX_DEPTH) throw tooIntricate();
    const entry = (value: Entry['value']) => ({ name, line, value });
    const lineOf = (child: unknown) => lineAt((child as Node | null)?.range?.[0]) ?? line;
    if (isAlias(node)) {
      if (!targets.get(node)) throw new ProfileError(`Line ${line}: no anchor above is named ${quote(node.source)}.`);
      return build(targets.get(node), name, line, depth + 1);
    }
    if (isSeq(node)) return entry(node.items.map((item) => build(item, name, lineOf(item), depth + 1)));
    if (isScalar(node)) {
      const scalar = String(node.value);
      if (node.type !== 'PLAIN') return entry(scalar);
      const end = node.range?.[1] ?? 0;
      const comment = /^[ \t]+(#.*)/.exec(source.slice(end, end + 80))?.[1];
      return { ...entry(/^(|~|null)$/i.test(scalar) ? null : scalar), comment };
    }
    if (!isMap(node)) return entry(null);
    // YAML takes an unquoted {{serial}} for a map.
    const written = source.slice(node.range?.[0], node.range?.[1]);
    if (/^\{\{[^{}\n]*\}\}$/.test(written)) return entry(written);

    const fields = new Map<string, Entry>();
    const merged: Entry[] = [];
    for (const { key, value } of node.items) {
      const child = build(value, isScalar(key) ? String(key.value).trim() : '?', lineOf(key), depth + 1);
      const earlier = fields.get(child.name);
      if (earlier) throw new ProfileError(`Line ${child.line}: ${quote(child.name)} is also on line ${earlier.line}.`);
      if (child.name === '<<') merged.push(...(Array.isArray(child.value) ? child.value : [child]));
      else fields.set(child.name, child);
    }
    for (const base of merged) {
      if (!(base.value instanceof Map)) throw new ProfileError(`Line ${base.line}: << takes an alias of a section.`);
      for (const [field, child] of base.value) if (!fields.has(field)) fields.set(field, child);
    }
    return entry(fields);
  };
  return build(contents, 'the profile', lineAt(contents?.range[0]) ?? 1, 0);
}

function parse(source: string) {
  let tokens = 0;
  let brackets = 0;
  for (const token of new Lexer().lex(source)) {
    if (token === '[' || token === '{') brackets++;
    if (token === ']' || token === '}') brackets--;
    if (++tokens > MAX_TOKENS || brackets > 100) throw tooIntricate();
  }
  const lineCounter = new LineCounter();
  const lineAt = (offset: number | undefined) => (offset === undefined ? undefined : lineCounter.linePos(offset).line);
  let document;
  try {
    document = parseDocument(source, { schema: 'failsafe', uniqueKeys: false, prettyErrors: false, lineCounter });
  } catch (error) {
    throw error instanceof RangeError ? tooIntricate() : error;
  }
  // Later errors mostly follow from the first.
  const [error] = document.errors;
  if (!error) return { contents: document.contents, lineAt };
  const line = lineAt(error.pos[0]) ?? 1;
  const advice = source.split('\n', line).at(-1)?.includes('{{')
    ? 'Put a value with a template in quotes.'
    : (syntaxAdvice[error.code] ?? 'Check the indentation, colons, quotes and brackets.');
  throw new ProfileError(`Line ${line}: this is not valid YAML. ${advice}`);
}

/** The parser's own messages can quote the text. */
const syntaxAdvice: Record<string, string> = {
  TAB_AS_INDENT: 'Indent with spaces, not tabs.',
  MULTIPLE_DOCS: 'Keep one profile in each file.',
  MISSING_CHAR: 'A quote, bracket, comma or space is missing here or just above.',
  BAD_DQ_ESCAPE: 'Put a value with a backslash in single quotes.',
};

const tooIntricate = () =>
  new ProfileError(
    `The profile is past the limit of 10,000 values nested ${MAX_DEPTH} deep, counting what its aliases repeat.`,
  );
