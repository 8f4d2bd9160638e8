import fc from 'fast-check';
import { z } from 'zod';
import { routes } from '#api';
import { seeded } from './property.js';

const hostileText = [
  ...[
    '',
    ' ',
    '\0',
    '\ud800',
    '\udc00\ud800',
    '😀',
    '\u202e',
    '\r\n',
    '%',
    '%00',
    '\\',
    '\\u0000',
    "'",
    '"',
    '{}',
    '$1',
  ],
  ...['__proto__', 'constructor', '-1', '0', '00', 'FF'.repeat(12), '9'.repeat(15), 'é'.repeat(64), 'x'.repeat(5000)],
  ...['0000-01-01T00:00:00+23:59', '9999-12-31T23:59:59.999999999-23:59', '00000000-0000-0000-0000-000000000000'],
  ...['\0', '\ud800', '99999999999999999999', '999999999999999'].map((text) => Buffer.from(text).toString('base64url')),
  ...[[0], [0xff, 0xfe, 0, 0xd8], [0x50, 0x4b, 3, 4], [0x30, 0x84]].map((bytes) =>
    Buffer.from(bytes).toString('base64'),
  ),
];
const hostileOthers = [null, true, -1, 0, 1.5, 2 ** 31, 2 ** 53 - 1, 1e308, [], [null], [[]], {}, { '\0': '\ud800' }];

/** A value of this JSON Schema with every optional field, taken from `known` by the field's name where it is there. */
function sample(schema, known, field = '') {
  if (field in known) return typeof known[field] === 'function' ? known[field]() : known[field];
  const [choice] = schema.anyOf ?? schema.oneOf ?? [];
  if (choice) return sample(choice, known);
  if (schema.enum || 'const' in schema) return schema.enum?.[0] ?? schema.const;
  if (schema.type === 'array') return [sample(schema.items, known)];
  if (schema.type === 'object') {
    const fields = Object.entries(schema.properties ?? {});
    return Object.fromEntries(fields.map(([name, inner]) => [name, sample(inner, known, name)]));
  }
  if (schema.type === 'integer' || schema.type === 'number') return Math.max(schema.minimum ?? 1, 1);
  return schema.type === 'boolean' ? false : 'AA';
}

/** The path to each field, at any depth. */
function paths(value, path = []) {
  const inner = value && typeof value === 'object' && !Buffer.isBuffer(value) ? Object.entries(value) : [];
  return inner.flatMap(([name, child]) => [[...path, name], ...paths(child, [...path, name])]);
}

function replaced(value, [name, ...rest], change) {
  const copy = Array.isArray(value) ? [...value] : { ...value };
  copy[name] = rest.length > 0 ? replaced(value[name], rest, change) : change(value[name]);
  return copy;
}

const changes = [
  ...[...hostileText, ...hostileOthers].map((value) => () => value),
  ...['\0', '\ud800', '😀'].map((tail) => (value) => (typeof value === 'string' ? value + tail : tail)),
];

/**
 * Calls a route with one hostile value in one field at a time, and gives the calls that failed inside the service. Of
 * the values that the contract admits, it sends each that PostgreSQL cannot hold and a seeded few of the rest, or when
 * fuzzing, all.
 */
export async function sweep(client, name, known) {
  const { input, upload } = routes[name];
  const schema = z.toJSONSchema(input, { io: 'input', unrepresentable: 'any' });
  const faults = [];
  let calls = 0;
  for (const path of paths(sample(schema, known))) {
    const inputs = changes.map((change) => replaced(sample(schema, known), path, change));
    if (upload)
      for (const each of inputs)
        each.file = Buffer.isBuffer(each.file) ? each.file : Buffer.from(`serial\n${each.file}`);
    const { seed } = seeded();
    const some = (from, most) => {
      const length = Math.min(most, from.length);
      const subset = fc.subarray(from, { minLength: length, maxLength: length });
      return fc.sample(subset, { numRuns: 1, seed: seed && seed + calls })[0];
    };
    const admitted = inputs.filter((one) => input.safeParse(one).success);
    const unstorable = admitted.filter((one) => /\\u(0000|d)/.test(JSON.stringify(one)));
    for (const each of new Set([...unstorable, ...some(admitted, seed ? 4 : Infinity), ...some(inputs, 1)])) {
      const problem = await client.open(name, each).then(
        (response) => response.body.cancel(),
        // Half of a surrogate pair cannot be written in a URL's path at all.
        (error) => (error.name === 'URIError' ? undefined : (error.problem ?? Promise.reject(error))),
      );
      calls++;
      // A cancelled backup keeps its place until its passphrase has been stretched, so the next may meet the limit.
      if (problem?.code === 'backup_busy') continue;
      if (problem && (problem.status < 400 || problem.status >= 500 || problem.code === 'unstorable_text')) {
        const value = JSON.stringify(path.reduce((inner, step) => inner[step], each)).slice(0, 60);
        faults.push(`${name} ${path.join('.')}=${value}: ${problem.status} ${problem.code}`);
      }
    }
  }
  return faults;
}
