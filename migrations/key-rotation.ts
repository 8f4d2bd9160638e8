import type { MigrationInterface } from 'typeorm';

export class KeyRotation1797724800002 implements MigrationInterface {
  async up(): Promise<void> {}

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
