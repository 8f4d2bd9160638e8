import type { MigrationInterface, QueryRunner } from 'typeorm';

export class MerchantQuotas1797724800020 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query('ALTER TABLE merchants ADD quota integer');
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
