import type { MigrationInterface, QueryRunner } from 'typeorm';

export class KsnRegistry1797724800003 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    // An injection outlasts a released claim, so that its initial key never goes out again.
    await runner.query(`
      ALTER TABLE injections DROP CONSTRAINT injections_initial_ksn_fkey;
      ALTER TABLE keys ADD suspended_from text, ADD assigned_to text[], ADD destruction jsonb`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
