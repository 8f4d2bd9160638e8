/**
 * Rows that grant rights carry a MAC under a key of the keyring, so that write access to the database gives no rights.
 * The MAC is made from the values in memory, never from what the database says it stored, and checked on every read.
 */
import { timingSafeEqual } from 'node:crypto';
import { Column, type DataSource, type EntitySubscriberInterface, type InsertEvent, type UpdateEvent } from 'typeorm';
import { canonical } from '../canonical-json.js';
import { conflict } from '../problem.js';

export abstract class AuthenticatedRow {
  @Column('bytea') mac!: Buffer | null;
  /** Set on a row that was read with a wrong MAC. It then holds its entity's `whenAltered` values. */
  altered?: true;
}

export interface RowRule<Row = Record<string, unknown>> {
  /** Names the kind of row inside the MAC. */
  kind: string;
  /**
   * What the MAC covers. Stored MACs depend on these names. A field that is null is left out, so a nullable one can be
   * added later.
   */
  fields: (keyof Row & string)[];
  /** Values with which the row grants nothing. They replace the stored ones when the MAC is wrong. */
  whenAltered: Partial<Row>;
}

/** Computes the MAC of a row's text. */
export type RowMac = (text: string) => Buffer;

export const rowRules = new Map<unknown, RowRule>();

export function Authenticated<Row extends AuthenticatedRow>(rule: RowRule<Row>) {
  return (entity: new () => Row): void => void rowRules.set(entity, rule);
}

export function macOf(mac: RowMac, { kind, fields }: RowRule, row: object): Buffer {
  const values = fields.map((field) => {
    const value = (row as Record<string, unknown>)[field] ?? undefined;
    return [field, Buffer.isBuffer(value) ? value.toString('hex') : value];
  });
  return mac(canonical([kind, Object.fromEntries(values)]));
}

/** Adds the MAC to rows that are inserted, and checks it on rows that are read. */
export class RowAuthenticator implements EntitySubscriberInterface<object> {
  /** Set by whoever holds the keyring. */
  mac: RowMac = () => {
    throw new Error('Rows cannot be authenticated before custody is open.');
  };

  static of({ subscribers }: DataSource): RowAuthenticator {
    const found = subscribers.find((subscriber) => subscriber instanceof RowAuthenticator);
    if (!found) throw new Error('The database was opened without a RowAuthenticator.');
    return found;
  }

  /** The MAC column for a whole row of this entity, or nothing if the entity has none. */
  columnFor(entity: unknown, row: object): { mac?: Buffer } {
    const rule = rowRules.get(entity);
    return rule ? { mac: macOf(this.mac, rule, row) } : {};
  }

  afterLoad(row: object): void {
    const rule = rowRules.get(row.constructor);
    if (!rule || !(row instanceof AuthenticatedRow)) return;
    const expected = macOf(this.mac, rule, row);
    if (row.mac?.length === expected.length && timingSafeEqual(row.mac, expected)) return;
    Object.assign(row, structuredClone(rule.whenAltered), { altered: true });
  }

  beforeInsert({ metadata, entity }: InsertEvent<object>): void {
    Object.assign(entity, this.columnFor(metadata.target, entity));
  }

  beforeUpdate({ metadata, entity }: UpdateEvent<object>): void {
    requireMacKept(metadata.target, entity ?? {});
  }
}

/** An update of part of a row cannot compute its MAC, so it may not touch what the MAC covers. */
export function requireMacKept(entity: unknown, changes: object): void {
  const rule = rowRules.get(entity);
  const covered = rule?.fields.find((field) => field in changes);
  if (covered) throw new Error(`The ${covered} of a ${rule?.kind} is authenticated. Change it with saveRow.`);
}

/** For rows whose content matters even when they grant nothing. */
export function requireUnaltered<Row extends AuthenticatedRow>(row: Row): Row {
  if (!row.altered) return row;
  const kind = rowRules.get(row.constructor)?.kind;
  throw conflict('record_altered', `The record of this ${kind} was altered in the database, and is not used.`);
}
