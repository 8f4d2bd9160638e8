import { createHash } from 'node:crypto';
import type { FastifyInstance } from 'fastify';
import { openApiDocument } from '#api';
import { version } from '../package-root.js';

// The parts of OpenAPI that Keyroom's own document uses.
interface Schema {
  $ref?: string;
  type?: string | string[];
  format?: string;
  description?: string;
  enum?: unknown[];
  const?: unknown;
  anyOf?: Schema[];
  oneOf?: Schema[];
  items?: Schema;
  properties?: Record<string, Schema>;
  additionalProperties?: Schema | boolean;
  required?: string[];
  [rule: string]: unknown;
}
type Content = Record<string, { schema?: Schema; example?: unknown }>;
interface Operation {
  operationId: string;
  tags: string[];
  summary: string;
  description: string;
  parameters: { name: string; in: string; required: boolean; description?: string; schema: Schema }[];
  requestBody?: { content: Content };
  responses: { 200: { content: Content } };
}
interface Document {
  info: { title: string; version: string; description: string };
  tags: { name: string; description: string }[];
  paths: Record<string, Record<string, Operation>>;
  components: { schemas: Record<string, Schema>; responses: { Problem: { content: Content } } };
}

const style = `
:root { color-scheme: light dark; --line: #8884; --shade: #8881; --link: light-dark(#1558b0, #8ab4f8) }
body { font: 16px/1.5 system-ui, sans-serif; margin: 0 auto; max-width: 76rem; padding: 0 1rem 4rem }
a { color: var(--link) }
nav a { display: inline-block; padding: .2rem .8rem .2rem 0 }
h2 { margin: 2.5rem 0 0 }
h4 { margin: 1rem 0 .3rem }
code, pre { font: .9em ui-monospace, monospace }
pre { background: var(--shade); padding: .7rem; white-space: pre-wrap; overflow-wrap: anywhere }
details { border-top: 1px solid var(--line); padding: .45rem 0 }
details[open] { padding-bottom: 1.5rem }
summary { cursor: pointer }
summary code { display: inline-block; min-width: min(25rem, 90%) }
summary b { display: inline-block; width: 4rem }
table { border-collapse: collapse; table-layout: fixed; width: 100% }
th, td { border-top: 1px solid var(--line); overflow-wrap: anywhere; padding: .3rem .6rem .3rem 0 }
th, td { text-align: left; vertical-align: top }
th:first-child { width: 25% }
small { display: block; opacity: .8 }
@media (min-width: 60rem) {
  body { padding-left: 12rem }
  nav { margin-left: -11rem; position: fixed; top: 1.5rem }
  nav a { display: block }
}`;

const policy =
  `default-src 'none'; style-src 'sha256-${createHash('sha256').update(style).digest('base64')}'; ` +
  `base-uri 'none'; form-action 'none'; frame-ancestors 'none'`;

const escape = (text: string) => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
const code = (text: string) => `<code>${escape(text)}</code>`;
/** Descriptions are plain text with `code` spans. */
const prose = (text = '') => escape(text).replace(/`([^`]+)`/g, '<code>$1</code>');
const each = <Item>(items: Item[], html: (item: Item) => string) => items.map(html).join('');
const variantsOf = (schema: Schema) => schema.anyOf ?? schema.oneOf;

function typeOf(schema: Schema): string {
  const name = schema.$ref?.split('/').at(-1);
  if (name) return `<a href="#schema-${escape(name)}">${escape(name)}</a>`;
  const variants = variantsOf(schema);
  if (variants) return [...new Set(variants.map(typeOf))].join(' or ');
  const values = schema.enum ?? ('const' in schema ? [schema.const] : undefined);
  if (values) return values.map((value) => code(JSON.stringify(value))).join(', ');
  if (schema.items) return `array of ${typeOf(schema.items)}`;
  if (typeof schema.additionalProperties === 'object') return `map of ${typeOf(schema.additionalProperties)}`;
  return escape([schema.format ?? schema.type ?? 'anything'].flat().join(' or '));
}

const ruleNames = {
  default: 'default',
  minimum: 'at least',
  maximum: 'at most',
  maxLength: 'maximum length',
  maxItems: 'maximum items',
};

function row(name: string, schema: Schema, notes: string[]): string {
  const rules = Object.entries(ruleNames)
    .filter(([rule]) => rule in schema && Math.abs(Number(schema[rule])) !== Number.MAX_SAFE_INTEGER)
    .map(([rule, words]) => `${words} ${JSON.stringify(schema[rule])}`);
  const type = `${typeOf(schema)}<small>${escape([...notes, ...rules].join(', '))}</small>`;
  return `<tr><td>${code(name)}</td><td>${type}</td><td>${prose(schema.description)}</td></tr>`;
}

/** A row for each field, and for the fields inside it, such as `card.expiry` and `items[].serial`. */
function rowsOf(schema: Schema, path = ''): string {
  if (schema.items) return rowsOf(schema.items, `${path}[]`);
  if (typeof schema.additionalProperties === 'object') return rowsOf(schema.additionalProperties, `${path}.*`);
  const fields = each(Object.entries(schema.properties ?? {}), ([field, inner]) => {
    const name = path ? `${path}.${field}` : field;
    return row(name, inner, schema.required?.includes(field) ? [] : ['optional']) + rowsOf(inner, name);
  });
  return fields + each(variantsOf(schema) ?? [], (variant) => rowsOf(variant, path));
}

const table = (rows: string) => rows && `<table><tr><th>Name</th><th>Type</th><th>Meaning</th></tr>${rows}</table>`;

const body = (heading: string, content: Content) =>
  each(Object.entries(content), ([mediaType, { schema, example }]) => {
    const fields = schema ? table(rowsOf(schema)) || `<p>${typeOf(schema)}</p>` : '';
    const shown = example ? `<pre>${escape(JSON.stringify(example, undefined, 2))}</pre>` : '';
    return `<h4>${heading} ${code(mediaType)}</h4>${fields}${shown}`;
  });

function operationSection(method: string, path: string, operation: Operation): string {
  const parameters = each(operation.parameters, ({ name, schema, required, description, in: place }) =>
    row(name, { description, ...schema }, [`in the ${place}`, ...(required ? [] : ['optional'])]),
  );
  return `<details id="${escape(operation.operationId)}">
<summary><code><b>${escape(method.toUpperCase())}</b>${escape(path)}</code> ${prose(operation.summary)}</summary>
<p>${prose(operation.description)} Operation ${code(operation.operationId)}.</p>
${parameters && `<h4>Parameters</h4>${table(parameters)}`}
${body('Request', operation.requestBody?.content ?? {})}
${body('Answer', operation.responses[200].content)}
</details>`;
}

function render({ info, tags, paths, components }: Document): string {
  const operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ method, path, operation })),
  );
  const sections = [
    ...tags.map(({ name, description }) => {
      const tagged = operations.filter(({ operation }) => operation.tags.includes(name));
      const listed = each(tagged, ({ method, path, operation }) => operationSection(method, path, operation));
      return { name, html: `<p>${prose(description)}</p>${listed}` };
    }),
    { name: 'Errors', html: body('Answer', components.responses.Problem.content).replaceAll('h4>', 'h3>') },
    {
      name: 'Schemas',
      html: each(
        Object.entries(components.schemas),
        ([name, schema]) => `<h3 id="schema-${escape(name)}">${escape(name)}</h3>${table(rowsOf(schema))}`,
      ),
    },
  ];
  const title = escape(`${info.title} ${info.version}: the HTTP API`);
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>${style}</style>
<nav>${each(sections, ({ name }) => `<a href="#${escape(name)}">${escape(name)}</a>`)}</nav>
<main>
<h1>${title}</h1>
<ul>${each(info.description.split('\n\n'), (paragraph) => `<li>${prose(paragraph)}</li>`)}</ul>
<p>For programs: <a href="/v1/openapi.json">the OpenAPI document</a>. For people: <a href="/">the console</a>.</p>
${each(sections, ({ name, html }) => `<h2 id="${escape(name)}">${escape(name)}</h2>${html}`)}
</main>
</html>`;
}

/** Serves the OpenAPI document as a page with no script. Like the console's files, it needs no login. */
export function serveApiPage(server: FastifyInstance): void {
  let page: string | undefined;
  server.get('/api', { config: { operation: 'console' } }, (_, reply) =>
    reply
      .type('text/html; charset=utf-8')
      .header('content-security-policy', policy)
      .header('referrer-policy', 'no-referrer')
      .send((page ??= render(openApiDocument(version) as unknown as Document))),
  );
}
