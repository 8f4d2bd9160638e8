import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fastify } from 'fastify';
import { openApiDocument, routes } from '#api';
import { serveApiPage } from '#kms/bootstrap/api-page';
import { Problem } from '#kms/problem';
import { examples, problemExample } from '../libs/api/openapi-examples.js';
import { root } from './support/cli.js';
import { describeWith } from './support/needs.js';
import { apiBreaks, spelledOut } from './support/promises.js';

const text = JSON.stringify(openApiDocument('0.0.0'));
const document = JSON.parse(text);
const released = JSON.parse(readFileSync(join(root, 'test/fixtures/openapi-0.1.0.json'), 'utf8'));
const operations = Object.values(document.paths).flatMap((methods) => Object.values(methods));
const valuesOf = (keyword) => {
  const values = new Set<string>();
  JSON.parse(text, (key, value) => (key === keyword && values.add(value), value));
  return [...values];
};

describe("release 0.1.0's contract", () => {
  test('is kept', () => expect(apiBreaks(released, document)).toEqual([]));

  test('would be broken by a field that is missing from a named schema', () => {
    const changed = structuredClone(document);
    delete changed.components.schemas.Approval.properties.digest;
    expect(apiBreaks(released, changed)).toContain(
      'POST /v1/keys/generate answer > application/json > approval > digest: is gone',
    );
  });

  test('has a pattern for text that means the same as its spelled-out form, for every code point', () => {
    const old = '^[^\\p{Cc}\\p{Cs}]*$';
    expect(valuesOf('pattern')).toContain(spelledOut(old));
    const [before, after] = [old, spelledOut(old)].map((pattern) => new RegExp(pattern, 'u'));
    const differing = [];
    for (let point = 0; point <= 0x10ffff; point++) {
      const character = String.fromCodePoint(point);
      if (before.test(character) !== after.test(character)) differing.push(point);
    }
    expect(differing).toEqual([]);
  });
});

test('every operation has one of the listed tags', () => {
  expect([...new Set(operations.map(({ tags }) => tags?.join()))]).toEqual(document.tags.map(({ name }) => name));
});

test('every reference leads somewhere, and every named schema is used', () => {
  const schemas = Object.keys(document.components.schemas).map((name) => `#/components/schemas/${name}`);
  expect(valuesOf('$ref').sort()).toEqual(['#/components/responses/Problem', ...schemas].sort());
});

test('the routes that decrypt take an Idempotency-Key', () => {
  const taking = operations.filter(({ parameters }) => parameters.some(({ name }) => name === 'Idempotency-Key'));
  expect(taking.map(({ operationId }) => operationId)).toEqual(['decrypt', 'decryptBatch', 'reencrypt']);
});

test.each(Object.entries(examples))('the example for %s fits its route', (name, { request = {}, answer }) => {
  expect(routes[name].input.safeParse(request).error).toBeUndefined();
  if (answer) expect(routes[name].output.parse(answer)).toEqual(answer);
});

test('the example of an error is what the service would send', () => {
  const { status, code, detail, requestId } = problemExample;
  expect(new Problem(status, code, detail).document(requestId)).toEqual(problemExample);
});

describeWith('python3', spawnSync('python3', ['--version']).status === 0)("Python's re", () => {
  test('compiles every pattern, and agrees with JavaScript on samples', () => {
    const patterns = valuesOf('pattern');
    const samples = ['bdk-a', 'Café 中文', '😀', 'A0', '0aF9', 'a\0b', 'a\u009Fb', 'a\nb', '\uD800', ''];
    const script = `import json, re, sys
patterns, samples = json.load(sys.stdin)
print(json.dumps([[bool(re.search(pattern, sample)) for sample in samples] for pattern in patterns]))`;
    const { stdout, stderr } = spawnSync('python3', ['-X', 'utf8', '-W', 'error', '-c', script], {
      input: JSON.stringify([patterns, samples]),
      encoding: 'utf8',
    });
    expect(stderr).toBe('');
    expect(JSON.parse(stdout)).toEqual(patterns.map((one) => samples.map((sample) => RegExp(one, 'u').test(sample))));
  });
});

test('the page has every operation, links that lead somewhere, and a policy that allows only its style', async () => {
  const server = fastify();
  serveApiPage(server);
  const { body, headers } = await server.inject('/api');
  const ids = [...body.matchAll(/ id="(.*?)"/g)].map(([, id]) => id);
  const links = [...body.matchAll(/ href="#(.*?)"/g)].map(([, id]) => id);
  expect(ids).toEqual(expect.arrayContaining([...Object.keys(routes), ...new Set(links)]));
  expect(body).toContain('<code>card.maskedPan</code>');
  expect(body).not.toMatch(/<script|undefined|\[object/);
  expect(headers['content-security-policy']).toMatch(/^default-src 'none'; style-src 'sha256-[^' ]+'; base-uri/);
});
