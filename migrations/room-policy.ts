import type { MigrationInterface } from 'typeorm';

export class RoomPolicy1797724800004 implements MigrationInterface {
  async up(): Promise<void> {}

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
