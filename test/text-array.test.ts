import fc from 'fast-check';
import pg from 'pg';
import { textArray } from '#kms/database/text-array';
import { Storage } from './support/postgres.js';
import { seeded } from './support/property.js';

test('PostgreSQL reads back any texts and nulls', async () => {
  const storage = await Storage.create();
  const client = new pg.Client(storage.databaseUrl);
  try {
    await client.connect();
    const text = fc.string({ unit: 'binary' }).filter((value) => !value.includes('\0'));
    const property = async (values) => {
      const { rows } = await client.query('SELECT unnest($1::text[]) AS value', [textArray(values)]);
      expect(rows.map(({ value }) => value)).toEqual(values);
    };
    await fc.assert(fc.asyncProperty(fc.array(fc.option(text)), property), seeded());
  } finally {
    await client.end();
    await storage.remove();
  }
});

test('half a surrogate pair is refused, not replaced', () => {
  expect(() => textArray(['\ud800'])).toThrow('not Unicode');
});
