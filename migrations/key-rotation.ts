import type { MigrationInterface, QueryRunner } from 'typeorm';

export class KeyRotation1797724800002 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`
      ALTER TABLE ceremonies ADD current_shares jsonb;

      -- Fingerprints change with the keyring, so only in a transaction that has written the installation's row.
      CREATE FUNCTION refuse_unless_rekeying() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
          IF EXISTS (SELECT FROM installation WHERE xmin = pg_current_xact_id()::xid) THEN RETURN NULL; END IF;
          RAISE EXCEPTION '% on % is not allowed', TG_OP, TG_TABLE_NAME;
        END
      $$;
      DROP TRIGGER immutable ON injections;
      CREATE TRIGGER immutable BEFORE UPDATE OF device, slot, key, initial_ksn OR DELETE OR TRUNCATE ON injections
        FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
      CREATE TRIGGER rekeying BEFORE UPDATE OF key_fingerprint ON injections
        FOR EACH STATEMENT EXECUTE FUNCTION refuse_unless_rekeying()`);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
