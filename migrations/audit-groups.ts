import type { MigrationInterface, QueryRunner } from 'typeorm';

const groups = `
  -- Decryption events of one commit, ending with the event numbered seq. See apps/kms/audit/groups.ts.
  CREATE TABLE audit_groups (
    seq bigint PRIMARY KEY,
    time timestamptz(3) NOT NULL,
    size integer NOT NULL,
    signs integer,
    prev bytea NOT NULL,
    hash bytea NOT NULL,
    signature bytea,
    counts text NOT NULL,
    labels integer[] NOT NULL,
    content bytea NOT NULL
  );
  ALTER TABLE audit_groups ALTER content SET STORAGE MAIN, ALTER labels SET STORAGE MAIN,
    ALTER prev SET STATISTICS 0, ALTER hash SET STATISTICS 0, ALTER signature SET STATISTICS 0,
    ALTER counts SET STATISTICS 0, ALTER labels SET STATISTICS 0, ALTER content SET STATISTICS 0;
  CREATE INDEX ON audit_groups (time);

  -- Each stretch of 2^18 events has its own part of the index. So a search can go from the newest stretch to the oldest
  -- and stop when its page is full, and writing touches only the index's end.
  CREATE FUNCTION audit_labels(stretch bigint, labels integer[]) RETURNS bigint[] LANGUAGE plpgsql IMMUTABLE STRICT AS $$
    BEGIN RETURN ARRAY(SELECT (stretch << 32) + label FROM unnest(labels) label); END
  $$;
  CREATE INDEX audit_group_labels ON audit_groups USING gin (audit_labels(seq >> 18, labels)) WITH (fastupdate = off);
  ALTER INDEX audit_group_labels ALTER COLUMN 1 SET STATISTICS 0;`;

const archives = `
  -- Decryption events up to this seq are in archive files.
  ALTER TABLE audit_head ADD archived bigint NOT NULL DEFAULT 0;
  CREATE TABLE archived_counts (
    seq bigint NOT NULL,
    hour timestamptz NOT NULL,
    merchant text COLLATE "C" NOT NULL,
    decrypted bigint NOT NULL,
    refused bigint NOT NULL,
    replays bigint NOT NULL,
    PRIMARY KEY (seq, hour, merchant)
  );

  CREATE FUNCTION archiving() RETURNS boolean LANGUAGE sql
    AS $$ SELECT coalesce(current_setting('keyroom.archiving', true) = 'on', false) $$;
  CREATE FUNCTION refuse_unless_archiving() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
      IF TG_OP = 'DELETE' AND archiving() THEN RETURN NULL; END IF;
      RAISE EXCEPTION '% on % is not allowed', TG_OP, TG_TABLE_NAME;
    END
  $$;
  CREATE FUNCTION require_archived() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
      IF OLD.seq <= (SELECT archived FROM audit_head) THEN
        IF TG_TABLE_NAME = 'audit_groups' THEN RETURN OLD; END IF;
        IF OLD.kind LIKE 'card.%' THEN RETURN OLD; END IF;
      END IF;
      RAISE EXCEPTION '% on % is not allowed', TG_OP, TG_TABLE_NAME;
    END
  $$;
  DROP TRIGGER immutable ON audit_events;
  CREATE TRIGGER immutable BEFORE UPDATE OR DELETE OR TRUNCATE ON archived_counts
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();`;

const triggersOn = (table: string) => `
  CREATE TRIGGER immutable BEFORE UPDATE OR DELETE OR TRUNCATE ON ${table}
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_unless_archiving();
  CREATE TRIGGER archived_only BEFORE DELETE ON ${table}
    FOR EACH ROW WHEN (archiving()) EXECUTE FUNCTION require_archived();`;

const withdrawals = `
  -- What each of the latest epochs changed. See apps/kms/audit/withdrawals.ts.
  CREATE TABLE withdrawals (epoch integer PRIMARY KEY, subjects text[] NOT NULL);`;

export class AuditGroups1797724800030 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    const parts = [groups, archives, triggersOn('audit_events'), triggersOn('audit_groups'), withdrawals];
    for (const part of parts) await runner.query(part);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('There is no way back but a backup.'));
  }
}
