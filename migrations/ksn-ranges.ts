import type { MigrationInterface, QueryRunner } from 'typeorm';

export class KsnRanges1797724800016 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`
      CREATE TABLE ksn_ranges (
        id uuid PRIMARY KEY,
        seq serial UNIQUE,
        key text COLLATE "C" NOT NULL REFERENCES keys (name),
        merchant text COLLATE "C" NOT NULL REFERENCES merchants,
        prefix text NOT NULL,
        first bigint NOT NULL,
        last bigint NOT NULL,
        next bigint NOT NULL,
        lineage text,
        created_at timestamptz NOT NULL DEFAULT now(),
        mac bytea
      );

      CREATE TABLE bulk_exports (
        id uuid PRIMARY KEY,
        seq serial UNIQUE,
        key text COLLATE "C" NOT NULL REFERENCES keys (name),
        kek text COLLATE "C" NOT NULL REFERENCES keys (name),
        merchant text COLLATE "C" NOT NULL REFERENCES merchants,
        state text NOT NULL,
        reason text,
        devices integer NOT NULL,
        recorded integer NOT NULL,
        digest text NOT NULL,
        approval uuid,
        requested_by text NOT NULL,
        expires_at timestamptz,
        created_at timestamptz NOT NULL DEFAULT now(),
        mac bytea
      );

      CREATE TABLE bulk_export_lines (
        export uuid NOT NULL REFERENCES bulk_exports,
        place integer NOT NULL,
        serial text COLLATE "C" NOT NULL,
        ksn text,
        kcv text,
        PRIMARY KEY (export, place)
      );

      ALTER TABLE devices ADD loading_key bytea`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
