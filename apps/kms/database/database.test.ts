import { QueryRunnerAlreadyReleasedError, QueryRunnerProviderAlreadyReleasedError } from 'typeorm';
import { databaseProblem } from './database.js';

// TypeORM releases a query runner whose connection has died, and has two errors for the next statement.
test.each([QueryRunnerAlreadyReleasedError, QueryRunnerProviderAlreadyReleasedError])('%p is an outage', (Released) => {
  expect(databaseProblem(new Released())).toMatchObject({ status: 503, code: 'database_unavailable' });
});

test('a fault of our own is not', () => {
  expect(databaseProblem(new TypeError('x is not a function'))).toBeUndefined();
});
