import { execFile } from 'node:child_process';
import { appendFile, chown, mkdir, readdir, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { until } from '../rig/program.js';

async function withClient<T>(url: string, use: (client: pg.Client) => Promise<T>): Promise<T> {
  const client = new pg.Client(url).on('error', () => undefined);
  await client.connect();
  return use(client).finally(() => client.end());
}

async function setOnServer(client: pg.Client, setting: string): Promise<void> {
  await client.query(`ALTER SYSTEM SET ${setting}`);
  await client.query('SELECT pg_reload_conf()');
}

/** Takes a base backup of a running embedded server, as a standby of it. The embedded package has no pg_basebackup. */
export function copyAsStandby(primaryUrl: string, from: string, to: string): Promise<void> {
  return withClient(primaryUrl, async (primary) => {
    await setOnServer(primary, `wal_keep_size = '1GB'`);
    await primary.query(`SELECT pg_backup_start('standby', true)`);
    await mkdir(to, { mode: 0o700 });
    // Files may vanish during the copy. The log of changes makes up for that, or else the standby does not start.
    const copied = ['postgres', 'postgres.password'].map((name) => join(from, name));
    await promisify(execFile)('cp', ['-a', ...copied, to]).catch(() => undefined);
    const { rows } = await primary.query<{ labelfile: string }>('SELECT labelfile FROM pg_backup_stop(false)');

    const cluster = join(to, 'postgres');
    const segments = (await readdir(join(cluster, 'pg_wal'))).filter((name) => /^[0-9A-F]{24}/.test(name));
    for (const name of ['postmaster.pid', ...segments.map((each) => join('pg_wal', each))])
      await rm(join(cluster, name));
    const { uid, gid } = await stat(cluster);
    for (const [name, content] of Object.entries({ backup_label: rows[0]?.labelfile ?? '', 'standby.signal': '' })) {
      await writeFile(join(cluster, name), content);
      await chown(join(cluster, name), uid, gid);
    }
    await appendFile(join(cluster, 'postgresql.auto.conf'), `primary_conninfo = '${primaryUrl}'\n`);
  });
}

/** Resolves once the standby has every commit, and no more are answered without it. */
export function makeSynchronous(primaryUrl: string): Promise<void> {
  return withClient(primaryUrl, async (primary) => {
    await setOnServer(primary, `synchronous_standby_names = '*'`);
    const standby = `SELECT pg_current_wal_flush_lsn() AS at FROM pg_stat_replication WHERE sync_state = 'sync'`;
    const first = async (sql: string, values: string[] = []) =>
      (await primary.query<{ at: string }>(sql, values)).rows[0];
    const { at } = await until('a synchronous standby', () => first(standby));
    await until('the standby to catch up', () => first(`${standby} AND flush_lsn >= $1`, [at]));
  });
}

export async function promote(standbyUrl: string): Promise<void> {
  await withClient(standbyUrl, (standby) => standby.query('SELECT pg_promote(true, 120)'));
}
