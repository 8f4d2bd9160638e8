import { readDatabaseUrl } from './hosts.js';

test('a URL may name several hosts, and its other parts are kept', () => {
  expect(
    readDatabaseUrl('postgres://kms:p,w@a.example:1,[::1]:2,b.example:3/db?application_name=x&options=-c%20a%3D1,2'),
  ).toEqual({
    connectionString: 'postgres://kms:p,w@a.example:1/db?options=-c%20a%3D1,2',
    applicationName: 'x',
    hosts: [
      { host: 'a.example', port: 1 },
      { host: '::1', port: 2 },
      { host: 'b.example', port: 3 },
    ],
  });
});

test('a socket folder is a host', () => {
  expect(readDatabaseUrl('postgres://kms@/db?host=/run/postgresql').hosts).toMatchObject([{ host: '/run/postgresql' }]);
});

test('an empty host in a list is refused', () => {
  expect(() => readDatabaseUrl('postgres://kms@a.example,/db')).toThrow('one of its hosts is empty');
});
