/** Small JSON, XML and YAML files as plain objects, for callers that look for records at any depth. */
import { parseDocument } from 'yaml';
import { readXml } from './xml.js';

const STRING_OR_COMMENT = /("(?:[^"\\\n]|\\.)*"?)|\/\/.*|\/\*[^]*?(?:\*\/|$)/g;
const STRING_OR_LAST_COMMA = /("(?:[^"\\\n]|\\.)*"?)|,(?=\s*[\]}])/g;
const STRING_OR_FRACTION = /("(?:[^"\\\n]|\\.)*"?)|(?<![\w.+-])\d+\.\d+(?![\w.])/g;
const MAX_YAML_LINES = 8000;

/** Text copied from Markdown keeps its code fences. */
const withoutFences = (text: string) => text.replace(/^```\w*$/gm, '');

/**
 * The content of XML or JSON text, or undefined for any other text. JSON may have comments and trailing commas, or one
 * object on each line; a number with a fraction stays text, as it was written. `refuse` makes the error to throw.
 *
 * @example
 * readTree('{ "limit": 50.00, } // euros', (message) => new Error(message)); // => { limit: '50.00' }
 */
export function readTree(file: string, refuse: (message: string) => Error): unknown {
  const text = withoutFences(file);
  if (text.trimStart().startsWith('<')) return xmlTree(text, refuse);
  const lines = text.split('\n');
  const firstData = lines.findIndex((line) => !/^\s*(\/\/|$)/.test(line));
  return /^\s*(\/\*|\{|\[\s*[[\]{"/])/.test(lines.slice(firstData).join('\n')) ? jsonTree(text, refuse) : undefined;
}

function jsonTree(text: string, refuse: (message: string) => Error): unknown {
  const blank = (match: string, string?: string) => string ?? match.replace(/[^\n]/g, ' ');
  const json = text
    .replace(STRING_OR_COMMENT, blank)
    .replace(STRING_OR_LAST_COMMA, blank)
    .replace(STRING_OR_FRACTION, (match, string?: string) => string ?? `"${match}"`);
  const lines = json.split('\n').filter((line) => line.trim());
  const isJsonLines = lines.length > 1 && lines.every((line) => /^\s*\{.*\}\s*$/.test(line));
  try {
    return JSON.parse(isJsonLines ? `[${lines.join()}]` : json);
  } catch (error) {
    const position = /position (\d+)/.exec(String(error))?.[1];
    const where = position && !isJsonLines ? ` in row ${json.slice(0, Number(position)).split('\n').length}` : '';
    throw refuse(`The JSON is broken${where}. Check its quotes, commas and brackets, and that it is whole.`);
  }
}

function xmlTree(text: string, refuse: (message: string) => Error): unknown {
  if (/<!ENTITY/i.test(text)) throw refuse('The XML declares entities, which are not read. Remove its DOCTYPE.');
  return readXml(text.replace(/&#(9|10|13|32|160|x0?[9ad]|x20|xa0);/gi, ' '), ({ kind, line }) =>
    refuse(
      kind === 'too_deep'
        ? `The XML is nested too deep in row ${line}.`
        : `The XML is broken in row ${line}. Check its tags and quotes, and that it is whole.`,
    ),
  );
}

/**
 * The content of YAML that has a nested section or a list, with every value as text. Undefined for any other text,
 * since lines of `name: value` need not be valid YAML.
 *
 * @example
 * readYamlSections('keys:\n  - index: 09'); // => { keys: [{ index: '09' }] }
 */
export function readYamlSections(text: string): unknown {
  const source = withoutFences(text)
    .replaceAll('\u00A0', ' ')
    .replace(/^\t+/gm, (tabs) => '  '.repeat(tabs.length));
  const lines = source.split('\n');
  const isNested = lines.some((line) => /:\s*([|>]-?\s*)?(#|$)|^ *- /.test(line.slice(0, 200)));
  // The parser is slow on very many lines or brackets.
  if (!isNested || lines.length > MAX_YAML_LINES || source.split(/[[{,]/, MAX_YAML_LINES + 1).length > MAX_YAML_LINES) {
    return undefined;
  }
  try {
    const document = parseDocument(source, { schema: 'failsafe', merge: true, prettyErrors: false, logLevel: 'error' });
    const root: unknown = document.errors.length > 0 ? undefined : document.toJS();
    return typeof root === 'object' ? root : undefined;
  } catch {
    return undefined;
  }
}
