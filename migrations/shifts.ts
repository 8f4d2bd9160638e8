import type { MigrationInterface, QueryRunner } from 'typeorm';

export class Shifts1797724800032 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`
      CREATE TABLE shifts (
        id uuid PRIMARY KEY,
        seq serial UNIQUE,
        state text NOT NULL,
        operators text[] NOT NULL,
        logins text[] NOT NULL,
        minutes integer NOT NULL,
        since timestamptz NOT NULL,
        ends_at timestamptz NOT NULL,
        reason text,
        mac bytea
      );
      CREATE INDEX ON shifts (seq) WHERE state <> 'ended';
      ALTER TABLE runs ADD operators text[] NOT NULL DEFAULT '{}', ADD shift uuid;
      UPDATE runs SET operators = ARRAY[operator];
      CREATE TABLE line_stations (
        id uuid PRIMARY KEY,
        name text NOT NULL,
        batch text,
        operators text[] NOT NULL,
        paused text,
        stopped boolean NOT NULL,
        started_at timestamptz NOT NULL DEFAULT now(),
        seen_at timestamptz NOT NULL DEFAULT now()
      );
      ALTER TABLE batches ADD scan text`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
