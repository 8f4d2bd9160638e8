import type { MigrationInterface, QueryRunner } from 'typeorm';

export class Paperwork1797724800034 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`
      ALTER TABLE installation ADD facility text;
      ALTER TABLE ceremonies ADD witnesses jsonb;
      CREATE TABLE full_names (
        name text COLLATE "C" PRIMARY KEY REFERENCES users ON DELETE CASCADE,
        full_name text NOT NULL
      )`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
