/** The XML parser: as a stream of events for workbooks, and as a tree for small files. It never reads a DTD. */
import sax from 'sax';

const MAX_DEPTH = 64;

/** Element names come without their namespace prefixes. An attribute with a prefix comes under both names. */
export interface XmlVisitor {
  open?(name: string, attributes: Record<string, string>): void;
  text?(text: string): void;
  close?(name: string): void;
}

export interface XmlFault {
  kind: 'malformed' | 'too_deep';
  /** Counts from 1. */
  line: number;
}

/**
 * An element that holds only text is that text. Any other is an object of its children and attributes by name, with its
 * text under `#text`. Children that share a name form an array.
 */
export type XmlNode = string | { [name: string]: XmlNode | XmlNode[] };

const localName = (name: string) => name.slice(name.indexOf(':') + 1);

export function xmlParser(visitor: XmlVisitor, refuse: (fault: XmlFault) => Error): sax.SAXParser {
  const parser = sax.parser(true);
  let depth = 0;
  parser.onerror = () => {
    throw refuse({ kind: 'malformed', line: parser.line + 1 });
  };
  parser.onopentag = ({ name, attributes }) => {
    if (++depth > MAX_DEPTH) throw refuse({ kind: 'too_deep', line: parser.line + 1 });
    const values = attributes as Record<string, string>;
    for (const key in values) {
      if (key.includes(':') && !key.startsWith('xmlns:')) values[localName(key)] ??= values[key] ?? '';
    }
    visitor.open?.(localName(name), values);
  };
  parser.onclosetag = (name) => {
    depth--;
    visitor.close?.(localName(name));
  };
  parser.ontext = parser.oncdata = (text) => visitor.text?.(text);
  return parser;
}

const CDATA_COMMENT_OR_FAULT =
  /<!\[CDATA\[[^]*?(?:\]\]>|$)|<!--[^]*?(?:-->|$)|&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\dA-Fa-f]+);)|<\/?(?=\d\w*[\s/>])/g;
/** The declaration and the DOCTYPE, which must stay in front of the root. */
const PROLOGUE = /^(?:\s|<\?[^>]*>|<!DOCTYPE[^[>]*(?:\[[^\]]*\]\s*)?>)*/i;
const BEFORE_DIGIT = '_digit.';

/**
 * Corrects what terminals' files and hand-edited ones do, though XML forbids it: a bare `&`, `--` inside a comment, a
 * name that starts with a digit, and several roots. The result has one more root around all. Lines keep their numbers.
 */
function repair(text: string): string {
  const repaired = text.replace(CDATA_COMMENT_OR_FAULT, (match) => {
    if (match === '&') return '&amp;';
    if (match === '<' || match === '</') return match + BEFORE_DIGIT;
    return match.startsWith('<!--') && match.endsWith('-->') ? match.replace(/[^\n]/g, '') : match;
  });
  const start = PROLOGUE.exec(repaired)?.[0].length ?? 0;
  return `${repaired.slice(0, start)}<_file>${repaired.slice(start)}</_file>`;
}

interface OpenElement {
  attributes: [string, string][];
  children: Map<string, XmlNode[]>;
  text: string;
}

function nodeOf({ attributes, children, text }: OpenElement): XmlNode {
  if (attributes.length === 0 && children.size === 0) return text.trim();
  return Object.fromEntries<XmlNode | XmlNode[]>([
    ...[...children].map(([name, nodes]) => [name, nodes.length > 1 ? nodes : (nodes[0] ?? '')] as const),
    ...(text.trim() ? [['#text', text.trim()] as const] : []),
    ...attributes,
  ]);
}

/**
 * A small XML document as plain objects, without namespace prefixes. `refuse` makes the error to throw.
 *
 * @example
 * const refuse = ({ line }) => new Error(`Line ${line} cannot be read.`);
 * const { keys } = readXml('<keys rid="A000000003"><index>92</index><index>94</index></keys>', refuse);
 * keys; // => { index: ['92', '94'], rid: 'A000000003' }
 */
export function readXml(text: string, refuse: (fault: XmlFault) => Error): XmlNode {
  const source = repair(text);
  const ancestors: OpenElement[] = [];
  let current: OpenElement = { attributes: [], children: new Map(), text: '' };
  let attributesRead = 0;
  const visitor: XmlVisitor = {
    open(_, values) {
      // sax silently drops an attribute that is given twice.
      const written = source.slice(parser.startTagPosition, parser.position).match(/"[^"]*"|'[^']*'/g)?.length ?? 0;
      if (written > attributesRead) throw refuse({ kind: 'malformed', line: parser.line + 1 });
      attributesRead = 0;
      const attributes = Object.entries(values).filter(([name]) => name !== 'xmlns' && !name.includes(':'));
      ancestors.push(current);
      current = { attributes: attributes.map(([name, value]) => [name, value.trim()]), children: new Map(), text: '' };
    },
    text(piece) {
      if (ancestors.length === 1 && piece.trim()) throw refuse({ kind: 'malformed', line: parser.line + 1 });
      current.text += piece;
    },
    close(written) {
      const name = written.replace(BEFORE_DIGIT, '');
      const node = nodeOf(current);
      current = ancestors.pop() ?? current;
      const siblings = current.children.get(name);
      if (siblings) siblings.push(node);
      else current.children.set(name, [node]);
    },
  };
  const parser = xmlParser(visitor, refuse);
  parser.onattribute = () => attributesRead++;
  parser.write(source);
  const lastLine = parser.line + 1;
  parser.close();
  const [file] = current.children.get('_file') ?? [];
  if (!file) throw refuse({ kind: 'malformed', line: lastLine });
  return file;
}
