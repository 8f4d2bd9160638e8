import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { Shift } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

@Entity('shifts')
@Authenticated<ShiftRecord>({
  kind: 'shift',
  fields: ['id', 'state', 'operators', 'logins', 'minutes', 'since', 'endsAt'],
  whenAltered: { state: 'ended', reason: 'Its record was altered in the database.' },
})
export class ShiftRecord extends AuthenticatedRow {
  @PrimaryColumn('uuid') id!: string;
  @Column('integer', { generated: 'increment' }) seq!: number;
  /** As last written. A shift can have ended before its row says so: see `endOf`. */
  @Column('text') state!: Shift['state'];
  @Column('text', { array: true }) operators!: string[];
  /** The ID of the login with which each of them came. */
  @Column('text', { array: true }) logins!: string[];
  @Column('integer') minutes!: number;
  /** When the last of them came. */
  @Column('timestamptz') since!: Date;
  @Column('timestamptz') endsAt!: Date;
  @Column('text') reason!: string | null;
}
