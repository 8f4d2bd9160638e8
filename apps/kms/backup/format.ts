import { pipeline, Readable } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import { Decrypter, Encrypter } from 'age-encryption';
import type { Status } from '#api';
import type { Reader } from '../database/access.js';
import { select } from '../database/select.js';

/**
 * A backup is an age file (age-encryption.org/v1) under a passphrase. Inside is gzip of JSON Lines: a `Header`, then
 * for each table `{"table":NAME}` and its rows as arrays of objects, then `{"end":true}`. age authenticates all of it,
 * its end included.
 */
export const backupFormat = 1;

export interface Header extends Pick<Status, 'environment' | 'custody' | 'version'> {
  keyroomBackup: number;
  /** Absent from release 0.1.0's backups. It is only for messages: the mark itself is in the keyring. */
  rehearsal?: boolean;
  createdAt: string;
  /** The schema that the rows fit. */
  migrations: string[];
  events: number;
  /** By their paths in the data folder. */
  files: Record<string, string>;
}

/** 64 MiB of memory for each guess at the passphrase. */
const scryptWorkFactor = 16;

/** Reports can be made again, and the migrations table is made by running them. */
const leftOut = ['migrations', 'reports', 'report_chunks'];

/** The tables that a backup holds, in the order in which they were made, so that references point backwards. */
export async function backedUpTables(db: Reader): Promise<string[]> {
  const tables = await select<{ name: string }>(
    db,
    `SELECT relname AS name FROM pg_class
     WHERE relkind = 'r' AND relnamespace = current_schema()::regnamespace AND relname <> ALL($1) ORDER BY oid`,
    [leftOut],
  );
  return tables.map(({ name }) => name);
}

/** A pipeline's failure also destroys its last stream, whose reader gets the error. */
const reportedByTheStream = () => undefined;

export async function encrypt(lines: AsyncIterable<string>, passphrase: string): Promise<AsyncIterable<Uint8Array>> {
  const encrypter = new Encrypter();
  encrypter.setScryptWorkFactor(scryptWorkFactor);
  encrypter.setPassphrase(passphrase.normalize('NFKC'));
  const packed = pipeline(Readable.from(lines, { highWaterMark: 1 }), createGzip({ level: 1 }), reportedByTheStream);
  return encrypter.encrypt(ReadableStream.from<Uint8Array>(packed));
}

export async function decrypt(file: AsyncIterable<Uint8Array>, passphrase: string): Promise<Readable> {
  const decrypter = new Decrypter();
  decrypter.addPassphrase(passphrase.normalize('NFKC'));
  const packed = await decrypter.decrypt(ReadableStream.from(file));
  return pipeline(Readable.from(packed), createGunzip(), reportedByTheStream);
}
