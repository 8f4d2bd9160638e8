import type { MigrationInterface, QueryRunner } from 'typeorm';

export class RoomPolicy1797724800004 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`
      CREATE TABLE host_key_copies (
        id text PRIMARY KEY,
        reference text,
        recorded_at timestamptz,
        mac bytea
      )`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
