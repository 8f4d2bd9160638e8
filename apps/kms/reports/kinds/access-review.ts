import { IsNull } from 'typeorm';
import { allows, permissions, roles, type Permission, type Role } from '#api';
import { userView } from '../../access/users.js';
import { StationRecord } from '../../database/entities/station.entity.js';
import { TokenRecord } from '../../database/entities/token.entity.js';
import { UserRecord } from '../../database/entities/user.entity.js';
import { isPast } from '../../time.js';
import { appendix, column, fact, listed, type Content, type Table } from '../document.js';
import type { Snapshot } from '../snapshot.js';
import { trailEvents } from '../trail.js';
import { allKeys } from './key-exports.js';

/** Rows are read as the service reads them, so one that was altered in the database grants nothing here either. */
export async function accessReview(snapshot: Snapshot): Promise<Content> {
  const { db } = snapshot;
  const users = await db.find(UserRecord, { order: { name: 'ASC' } });
  const unrevoked = await db.find(TokenRecord, {
    where: { kind: 'token', revokedAt: IsNull() },
    order: { seq: 'ASC' },
  });
  const tokens = unrevoked.filter(({ revokedAt, expiresAt }) => revokedAt === null && !isPast(expiresAt));
  const stations = await db.find(StationRecord, { order: { name: 'ASC' } });
  const active = users.filter(({ state }) => state === 'active');
  const holders = (role: Role) => active.filter(({ roles }) => roles.includes(role)).map(({ name }) => name);
  const altered = (noun: string, rows: { name: string; altered?: true }[]) =>
    rows.filter((row) => row.altered).map(({ name }) => `${noun} ${name}`);

  return {
    title: 'Who has which access',
    facts: [
      fact('activeUsers', 'Active users', active.length),
      fact('administrators', 'Administrators', holders('administrator').length),
      fact('custodians', 'Custodians', holders('custodian').length),
      fact('tokens', 'Tokens in force', tokens.length),
      fact('revealingTokens', 'Tokens that see whole card numbers', tokens.filter(({ reveal }) => reveal).length),
      fact('altered', 'Altered in the database', [
        ...altered('user', users),
        ...altered('token', unrevoked),
        ...altered('station', stations),
      ]),
    ],
    tables: [
      await usersTable(snapshot, users),
      tokensTable(tokens),
      stationsTable(stations),
      await keyAccessTable(snapshot),
      appendix({
        name: 'roles',
        title: 'What each role may do',
        empty: 'None.',
        columns: [
          column('role', 'Role', 1),
          column('users', 'Active users', 3, 'people'),
          column('permissions', 'Permissions', 6),
        ],
        ...listed(roles.map((role) => ({ role, users: holders(role), permissions: permissionsOf(role) }))),
      }),
    ],
    notes: [
      'A token acts for its owner, with its own roles. Tokens that have expired or been revoked are left out.',
      'The key inventory says who holds components and shares. Access to the database, the machines, a PKCS#11 token ' +
        'and the room itself is outside what Keyroom can see.',
    ],
  };
}

const permissionsOf = (role: Role) =>
  (Object.keys(permissions) as Permission[]).filter((permission) => allows([role], permission));

async function usersTable({ db }: Snapshot, users: UserRecord[]): Promise<Table> {
  const logins = await db.query<{ actor: string; time: Date }[]>(
    `SELECT actor, max(time) AS time FROM ${trailEvents} e WHERE kind = 'login.succeeded' GROUP BY actor`,
  );
  const lastLogins = new Map(logins.map(({ actor, time }) => [actor, time]));
  return {
    name: 'users',
    title: 'Users',
    empty: 'There are no users.',
    columns: [
      column('name', 'User', 160, 'people'),
      column('state', 'State', 70),
      column('roles', 'Roles', 140),
      column('merchant', 'Merchant', 80),
      column('signOnSubject', 'Sign-on identity', 130),
      column('createdAt', 'Created', 95),
      column('lastLoginAt', 'Last login', 95),
    ],
    ...listed(
      users.map((user) => {
        const { name, state, roles, merchant, binding } = userView(user);
        const times = { createdAt: user.createdAt, lastLoginAt: lastLogins.get(name) ?? null };
        return { name, state, roles, merchant, signOnSubject: binding?.subject ?? null, ...times };
      }),
    ),
  };
}

const tokensTable = (tokens: TokenRecord[]): Table => ({
  name: 'tokens',
  title: 'Tokens in force',
  empty: 'None.',
  columns: [
    column('name', 'Token', 110),
    column('owner', 'Owner', 150, 'people'),
    column('roles', 'Roles', 150),
    column('merchant', 'Merchant', 110),
    column('reveal', 'Sees whole card numbers', 70),
    column('createdAt', 'Created', 90),
    column('expiresAt', 'Expires', 90),
  ],
  ...listed(
    tokens.map(({ name, owner, roles, merchant, reveal, createdAt, expiresAt }) => ({
      ...{ name, owner, roles, merchant, reveal, createdAt, expiresAt },
    })),
  ),
});

const stationsTable = (stations: StationRecord[]): Table => ({
  name: 'stations',
  title: 'Stations',
  empty: 'No station has been invited.',
  columns: [
    column('name', 'Station', 170),
    column('state', 'State', 80),
    column('fingerprint', "Certificate's SHA-256", 340, 'hex'),
    column('createdAt', 'Created', 90),
    column('expiresAt', 'Expires', 90),
  ],
  ...listed(
    stations.map(({ name, state, fingerprint, createdAt, expiresAt }) => ({
      name,
      state,
      fingerprint,
      createdAt,
      expiresAt,
    })),
  ),
});

async function keyAccessTable(snapshot: Snapshot): Promise<Table> {
  const rows = (await allKeys(snapshot))
    .filter(({ state }) => state !== 'destroyed')
    .flatMap(({ name: key, state, grants }) =>
      grants.map(({ merchant, ksnPrefix, variants }) => ({
        merchant,
        key,
        state,
        variants,
        ksnPrefix: ksnPrefix || 'any',
      })),
    );
  return {
    name: 'grants',
    title: 'Keys granted to merchants, besides those in their own devices',
    empty: 'None.',
    columns: [
      column('merchant', 'Merchant', 3),
      column('key', 'Key', 3),
      column('state', "Key's state", 2),
      column('ksnPrefix', 'KSNs that start with', 2, 'hex'),
      column('variants', 'Key variants', 2),
    ],
    ...listed(rows),
  };
}
