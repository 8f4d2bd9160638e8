/** Who makes the value: the user (`input`) or Keyroom (`output`). */
type Side = 'input' | 'output';

const lowerBounds = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems'];
const upperBounds = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems'];
const valuesOf = (schema) => schema.enum ?? ('const' in schema ? [schema.const] : undefined);
const fits = (narrow, wide) => wide === undefined || narrow === wide || (narrow === 'integer' && wide === 'number');

/** Release 0.1.0 named these classes of characters; later documents give their ranges, which Python can read. */
export const spelledOut = (pattern) =>
  pattern?.replaceAll('\\p{Cc}', '\\u0000-\\u001F\\u007F-\\u009F').replaceAll('\\p{Cs}', '\\uD800-\\uDFFF');

/** A class with private members. A program can pass only an instance that Keyroom made, so it may gain members. */
const instanceOnly = 'keyroom/simulator type SimulatedReader';

/** Finds what a program that was written for one JSON Schema would trip on in the next. */
class Comparison {
  private readonly entered = new Set();

  /** The schemas that a `$ref` names, before and after. */
  constructor(
    private readonly oldTypes = {},
    private readonly newTypes = {},
  ) {}

  breaks(before, after, side: Side, at): string[] {
    const pair = before.$ref && `${before.$ref} ${after.$ref} ${side}`;
    if (pair && this.entered.has(pair)) return [];
    this.entered.add(pair);
    const [olds, news] = [variantsOf(before, this.oldTypes), variantsOf(after, this.newTypes)];
    const found = this.variantBreaks(olds, news, side, at);
    this.entered.delete(pair);
    return found;
  }

  private variantBreaks(olds, news, side: Side, at) {
    const [sent, taken] = side === 'input' ? [olds, news] : [news, olds];
    if (!sent.every((one) => taken.some((other) => fits(one.type, other.type)))) {
      const named = (variants) => [...new Set(variants.map(({ type }) => type ?? 'anything'))].join(' or ');
      return [`${at}: was ${named(olds)}, is ${named(news)}`];
    }
    // Each old variant is judged by the new one that is closest to it.
    return olds.flatMap((old) => {
      const kin = news.filter(({ type }) => (side === 'input' ? fits(old.type, type) : fits(type, old.type)));
      const verdicts = kin.map((next) => this.shapeBreaks(old, next, side, at));
      return verdicts.sort((a, b) => a.length - b.length)[0] ?? [];
    });
  }

  private shapeBreaks(before, after, given: Side, at) {
    const side = before.properties && before.properties === this.oldTypes[instanceOnly]?.properties ? 'output' : given;
    const found = side === 'input' ? narrowings(before, after) : [];
    if (side === 'output' && before.format && before.format !== after.format) found.push('has another format');
    if (valuesOf(after)) {
      const lost = (valuesOf(before) ?? []).filter((value) => !valuesOf(after).includes(value));
      found.push(...lost.map((value) => `lost the value ${value}`));
    }
    const faults = found.map((fault) => `${at}: ${fault}`);

    for (const [name, field] of Object.entries(before.properties ?? {})) {
      const next = after.properties?.[name];
      faults.push(...(next ? this.breaks(field, next, side, `${at} > ${name}`) : [`${at} > ${name}: is gone`]));
    }
    const [wasRequired, isRequired] = [before.required ?? [], after.required ?? []];
    for (const name of Object.keys(after.properties ?? {})) {
      const [was, is] = [wasRequired.includes(name), isRequired.includes(name)];
      if (side === 'input' && is && !was) faults.push(`${at} > ${name}: is now required`);
      if (side === 'output' && was && !is) faults.push(`${at} > ${name}: may now be absent`);
    }
    for (const part of ['items', 'additionalProperties']) {
      if (typeof before[part] === 'object')
        faults.push(...this.breaks(before[part], after[part] || {}, side, `${at}[]`));
    }
    for (const call of before.calls ?? []) {
      const verdicts = (after.calls ?? []).map((next) => this.callBreaks(call, next, side, at));
      faults.push(...(verdicts.sort((a, b) => a.length - b.length)[0] ?? []));
    }
    return faults;
  }

  /** A callback, which the user makes, is called by Keyroom: its arguments are output. */
  private callBreaks(before, after, side: Side, at) {
    return [
      ...this.breaks(before.input, after.input, side === 'output' ? 'input' : 'output', at),
      ...(before.output.type === 'void' ? [] : this.breaks(before.output, after.output, side, `${at} > result`)),
    ];
  }
}

function variantsOf(schema, types) {
  const { anyOf, oneOf, $ref, ...rest } = schema;
  if (types[$ref]) return variantsOf(types[$ref], types);
  const listed = anyOf ?? oneOf ?? (Array.isArray(rest.type) ? rest.type.map((type) => ({ type })) : undefined);
  return listed ? listed.flatMap((variant) => variantsOf({ ...rest, ...variant }, types)) : [schema];
}

/** The ways in which an input now takes less, or means something else when it is left out. */
function narrowings(before, after) {
  const found = [
    ...lowerBounds.filter((bound) => after[bound] > (before[bound] ?? -Infinity)),
    ...upperBounds.filter((bound) => after[bound] < (before[bound] ?? Infinity)),
    ...['pattern', 'format'].filter((rule) => after[rule] && spelledOut(after[rule]) !== spelledOut(before[rule])),
    ...['default', 'repeats'].filter(
      (rule) => rule in before && JSON.stringify(before[rule]) !== JSON.stringify(after[rule]),
    ),
  ].map((rule) => `its ${rule} changed`);
  return valuesOf(after) && !valuesOf(before) ? [...found, 'takes only listed values now'] : found;
}

const eachOf = (before, after, compare) =>
  Object.keys(before).flatMap((name) => (after[name] ? compare(before[name], after[name], name) : `${name}: is gone`));

export const commandBreaks = (before, after) =>
  eachOf(before, after, (old, next, name) => new Comparison().breaks(old, next, 'input', name));

/** A type on its own may be either side's, so it is broken only if it is for both. Its uses are judged strictly. */
export function exportBreaks(before, after) {
  const comparison = new Comparison(before, after);
  return eachOf(before, after, (old, next, name) => {
    const asOutput = comparison.breaks(old, next, 'output', name);
    const servesAsInput = () => name.includes(' type ') && comparison.breaks(old, next, 'input', name).length === 0;
    const isData = !JSON.stringify(old).includes('"calls"');
    return asOutput.length > 0 && isData && servesAsInput() ? [] : asOutput;
  });
}

/** An OpenAPI document as an input and an output for each operation, with each media type as a field. */
function operationsOf({ paths, components }) {
  const record = (entries, required) => ({ type: 'object', properties: Object.fromEntries(entries), required });
  const media = (content) => Object.entries<{ schema }>(content ?? {}).map(([type, { schema = {} }]) => [type, schema]);
  const answer = ({ content }) => record(media(content), Object.keys(content));
  const operations = { 'A problem': { input: {}, output: answer(components.responses.Problem) } };
  for (const [path, methods] of Object.entries(paths)) {
    for (const [method, { operationId, description, parameters, requestBody, responses }] of Object.entries(methods)) {
      const nameOf = (parameter) => `${parameter.in} ${parameter.name}`;
      const roles = /^Roles: (.*)\.$/.exec(description)?.[1].split(', ');
      const fields = parameters.map((parameter) => [nameOf(parameter), parameter.schema]);
      const body = media(requestBody?.content);
      const required = parameters.filter((parameter) => parameter.required).map(nameOf);
      operations[`${method.toUpperCase()} ${path}`] = {
        input: record(
          [['operationId', { const: operationId }], ['role', { enum: roles }], ...fields, ...body],
          [...required, ...body.filter(([, schema]) => schema.required?.length > 0).map(([type]) => type)],
        ),
        output: answer(responses[200]),
      };
    }
  }
  return operations;
}

const namedSchemasOf = ({ components }) =>
  Object.fromEntries(
    Object.entries(components.schemas ?? {}).map(([name, schema]) => [`#/components/schemas/${name}`, schema]),
  );

export function apiBreaks(before, after) {
  const comparison = new Comparison(namedSchemasOf(before), namedSchemasOf(after));
  return eachOf(operationsOf(before), operationsOf(after), (old, next, name) => [
    ...comparison.breaks(old.input, next.input, 'input', `${name} request`),
    ...comparison.breaks(old.output, next.output, 'output', `${name} answer`),
  ]);
}
