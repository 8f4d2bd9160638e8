import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

/** Device numbers that Keyroom may allocate under a BDK. */
@Entity('ksn_ranges')
@Authenticated<KsnRangeRecord>({
  kind: 'KSN range',
  fields: ['id', 'key', 'merchant', 'prefix', 'first', 'last', 'next', 'lineage'],
  whenAltered: { lineage: null },
})
export class KsnRangeRecord extends AuthenticatedRow {
  @PrimaryColumn('uuid') id!: string;
  @Column('integer', { generated: 'increment' }) seq!: number;
  @Column('text') key!: string;
  @Column('text') merchant!: string;
  /** The hex digits before the device number: ten for TDES, and eight for AES. */
  @Column('text') prefix!: string;
  @Column('bigint') first!: string;
  @Column('bigint') last!: string;
  /** Every number below this one is spent. */
  @Column('bigint') next!: string;
  /** The database in which `next` is known to be right; see `devices/ksn-allocation.ts`. Null while on hold. */
  @Column('text') lineage!: string | null;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
}
