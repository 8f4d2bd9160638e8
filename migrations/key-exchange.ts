import type { MigrationInterface, QueryRunner } from 'typeorm';

export class KeyExchange1797724800014 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`
      ALTER TABLE keys ADD COLUMN header jsonb, ADD COLUMN certificates text[];

      CREATE TABLE partners (
        name text COLLATE "C" PRIMARY KEY,
        certificate text NOT NULL,
        role text NOT NULL,
        created_by text NOT NULL,
        approved_by text NOT NULL,
        created_at timestamptz NOT NULL DEFAULT now(),
        mac bytea
      );

      CREATE TABLE exchanges (
        id uuid PRIMARY KEY,
        seq serial UNIQUE,
        partner text NOT NULL,
        fingerprint text NOT NULL,
        direction text NOT NULL,
        method text NOT NULL,
        nonce text,
        shared_info text,
        signed_at timestamptz,
        exchange_key text,
        key text,
        kcv text,
        created_by text NOT NULL,
        created_at timestamptz NOT NULL DEFAULT now(),
        expires_at timestamptz,
        completed_at timestamptz,
        mac bytea
      );
      CREATE INDEX exchanges_fingerprint ON exchanges (fingerprint);
      CREATE UNIQUE INDEX exchanges_nonce ON exchanges (fingerprint, nonce) WHERE direction = 'in'`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
