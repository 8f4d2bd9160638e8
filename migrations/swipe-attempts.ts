import type { MigrationInterface, QueryRunner } from 'typeorm';

export class SwipeAttempts1797724800001 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`
      ALTER TABLE used_ksns ADD trial_digest bytea;
      CREATE TABLE swipe_trials (
        scope bytea NOT NULL,
        digest bytea NOT NULL,
        tried_at timestamptz NOT NULL DEFAULT now(),
        PRIMARY KEY (scope, digest, tried_at)
      );
      CREATE INDEX ON swipe_trials (tried_at)`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
