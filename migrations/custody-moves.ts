import type { MigrationInterface, QueryRunner } from 'typeorm';

export class CustodyMoves1797724800013 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`
      ALTER TABLE installation ADD auto_unseal jsonb;
      DROP TRIGGER immutable ON installation;
      CREATE TRIGGER immutable BEFORE UPDATE OF id, environment OR DELETE OR TRUNCATE ON installation
        FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
      -- Custody goes one way, into a token, and only together with a new master key.
      CREATE TRIGGER one_way BEFORE UPDATE OF custody ON installation FOR EACH ROW
        WHEN (NOT (OLD.custody = 'software' AND NEW.custody = 'pkcs11' AND NEW.master_generation > OLD.master_generation))
        EXECUTE FUNCTION refuse_change()`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
