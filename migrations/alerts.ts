import type { MigrationInterface, QueryRunner } from 'typeorm';

export class Alerts1797724800011 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(String.raw`
      CREATE TABLE alerts (
        id uuid PRIMARY KEY,
        seq bigserial UNIQUE,
        kind text NOT NULL,
        merchant text NOT NULL,
        subject text NOT NULL,
        device text,
        token text,
        state text NOT NULL,
        count double precision NOT NULL,
        raised_at timestamptz NOT NULL,
        last_seen_at timestamptz NOT NULL,
        acknowledged_at timestamptz,
        acknowledged_by text,
        reason text
      );
      CREATE UNIQUE INDEX ON alerts (merchant, kind, subject) WHERE state = 'open';
      CREATE TABLE alert_counts (
        topic text PRIMARY KEY,
        count integer NOT NULL,
        since timestamptz NOT NULL DEFAULT now()
      );
      CREATE INDEX ON alert_counts (since);
      ALTER TABLE used_ksns ADD content integer;
      CREATE INDEX audit_references ON audit_events (substring(detail from '"reference":("(?:[^"\\]|\\.)*")'), seq)
        WHERE detail LIKE '%"reference":%'`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
