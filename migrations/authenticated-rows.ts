import type { MigrationInterface, QueryRunner } from 'typeorm';

const tables = [
  ...['merchants', 'users', 'tokens', 'stations', 'approvals', 'keys', 'ceremonies'],
  ...['ca_key_sets', 'profiles', 'batches', 'injections'],
];

/** The MACs need the keyring, so the service fills them in when it is next unsealed. */
export class AuthenticatedRows1797724800000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    for (const table of tables) await runner.query(`ALTER TABLE ${table} ADD mac bytea`);
    await runner.query(`
      ALTER TABLE users ADD suspended_by uuid, ADD invitation_starts_at timestamptz;
      ALTER TABLE stations ADD invited_by text;
      ALTER TABLE installation ADD restored boolean NOT NULL DEFAULT false;
      CREATE TABLE policy (id integer PRIMARY KEY CHECK (id = 1), controls text[] NOT NULL, mac bytea)`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
