import { examples, problemExample } from './openapi-examples.js';
import { answerSchema, namedSchemas, requestSchema } from './openapi-schemas.js';
import { permissions } from './permissions.js';
import { problem, type Route } from './route.js';
import { routes, type RouteName } from './routes.js';

const introduction = [
  'Send a token as `Authorization: Bearer TOKEN`. Each operation lists the roles that may call it.',
  'An error is an RFC 9457 problem document. Its `code` is stable, and its `detail` says what to do.',
  'A list comes in pages. To get the following page, send the `next` of this one as `cursor`.',
  'An answer that holds an `approval` may be waiting for a second person: check its `state`.',
  'Answers may gain fields and values in a later release.',
].join('\n\n');

const idempotencyKey = {
  name: 'Idempotency-Key',
  in: 'header',
  required: false,
  description: 'Any text of your choice. The same key with the same swipes, within a day, is a retry and not a replay',
  schema: { type: 'string' },
  example: 'order-1042',
};

function requestOf(route: Route, example: Record<string, unknown> | undefined) {
  const input = requestSchema(route.input);
  const inQuery = route.method === 'GET' || route.upload;
  const placeOf = (field: string) => {
    if (route.path.split('/').includes(`:${field}`)) return 'path';
    return inQuery && field !== 'file' ? 'query' : 'body';
  };
  const bodyOf = (fields: object) =>
    Object.fromEntries(Object.entries(fields).filter(([field]) => placeOf(field) === 'body'));

  const parameters = Object.entries(input.properties ?? {})
    .filter(([name]) => placeOf(name) !== 'body')
    .map(([name, schema]) => {
      return { name, in: placeOf(name), required: !!input.required?.includes(name), schema, example: example?.[name] };
    });
  const schema = {
    ...input,
    properties: bodyOf(input.properties ?? {}),
    required: input.required?.filter((field) => placeOf(field) === 'body'),
  };
  const content = route.upload
    ? { 'application/octet-stream': {} }
    : { 'application/json': { schema, example: example && bodyOf(example) } };

  return {
    parameters: route.idempotent ? [...parameters, idempotencyKey] : parameters,
    ...(Object.keys(schema.properties).length > 0 && { requestBody: { required: true, content } }),
  };
}

function operation(operationId: RouteName, route: Route) {
  const { request, answer } = examples[operationId] ?? {};
  // The compatibility test edits this one answer in place, to show that it notices a break.
  const inline = operationId === 'decrypt';
  const content = route.stream
    ? { [route.stream]: {} }
    : { 'application/json': { schema: answerSchema(route.output, { inline }), example: answer } };

  return {
    operationId,
    tags: route.tag && [route.tag.name],
    summary: route.summary,
    description: route.permission === 'public' ? 'Public.' : `Roles: ${permissions[route.permission].join(', ')}.`,
    security: route.permission === 'public' ? [] : [{ bearer: [] }],
    ...requestOf(route, request),
    responses: { 200: { description: 'Done', content }, default: { $ref: '#/components/responses/Problem' } },
  };
}

/** The HTTP API as an OpenAPI 3.1 document, for the given release of Keyroom. */
export function openApiDocument(version: string): Record<string, unknown> {
  const paths: Record<string, Record<string, unknown>> = {};
  for (const [name, route] of Object.entries<Route>(routes)) {
    const path = route.path.replace(/:(\w+)/g, '{$1}');
    (paths[path] ??= {})[route.method.toLowerCase()] = operation(name as RouteName, route);
  }
  const license = { name: 'Apache-2.0', identifier: 'Apache-2.0' };
  return {
    openapi: '3.1.0',
    info: { title: 'Keyroom', version, description: introduction, license },
    tags: [...new Set(Object.values<Route>(routes).flatMap(({ tag }) => tag ?? []))],
    paths,
    components: {
      securitySchemes: { bearer: { type: 'http', scheme: 'bearer' } },
      schemas: namedSchemas(),
      responses: {
        Problem: {
          description: 'Refused or failed (RFC 9457)',
          content: { 'application/problem+json': { schema: answerSchema(problem), example: problemExample } },
        },
      },
    },
  };
}
