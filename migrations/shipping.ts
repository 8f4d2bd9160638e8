import type { MigrationInterface, QueryRunner } from 'typeorm';

export class Shipping1797724800033 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`
      CREATE TABLE movements (
        seq serial PRIMARY KEY,
        step text NOT NULL,
        count integer NOT NULL,
        facts jsonb NOT NULL,
        recorded_by text NOT NULL,
        recorded_at timestamptz NOT NULL DEFAULT now()
      );
      CREATE TABLE moved_readers (
        movement integer NOT NULL REFERENCES movements,
        serial text COLLATE "C" NOT NULL,
        merchant text COLLATE "C" NOT NULL,
        batch text COLLATE "C",
        model text,
        keys jsonb NOT NULL,
        PRIMARY KEY (movement, serial)
      );
      CREATE INDEX ON moved_readers (serial);
      CREATE TABLE cartons (
        name text COLLATE "C" PRIMARY KEY,
        seq serial UNIQUE,
        state text NOT NULL,
        merchant text COLLATE "C" NOT NULL,
        seal_number text NOT NULL,
        batches text[] NOT NULL,
        packing integer NOT NULL REFERENCES movements,
        shipment integer REFERENCES movements
      );
      CREATE UNIQUE INDEX ON cartons (upper(seal_number));
      CREATE TABLE whereabouts (
        serial text COLLATE "C" PRIMARY KEY,
        step text NOT NULL,
        since timestamptz NOT NULL,
        carton text COLLATE "C" REFERENCES cartons,
        seal_broken boolean NOT NULL,
        merchant text COLLATE "C" NOT NULL,
        batch text COLLATE "C"
      );
      CREATE INDEX ON whereabouts (step, serial);
      CREATE INDEX ON whereabouts (carton) WHERE carton IS NOT NULL;
      ALTER TABLE batch_lines ADD answer text, ADD answer_note text;
      CREATE INDEX ON batch_lines (batch) WHERE answer IS NOT NULL`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
