import type { MigrationInterface, QueryRunner } from 'typeorm';

export class SignOnAndRehearsal1797724800031 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`
      ALTER TABLE users
        ADD identity_issuer text COLLATE "C",
        ADD identity_subject text COLLATE "C",
        ADD identity_confirmed_at timestamptz,
        ADD UNIQUE (identity_issuer, identity_subject)`);
    await runner.query('ALTER TABLE installation ADD rehearsal boolean NOT NULL DEFAULT false');
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
