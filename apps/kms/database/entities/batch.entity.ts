import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Batch } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

@Entity('batches')
@Authenticated<BatchRecord>({
  kind: 'batch',
  fields: ['name', 'state', 'profileName', 'profileVersion', 'merchant', 'manifestDigest', 'scan'],
  whenAltered: { state: 'rejected', reason: 'Its record was altered in the database.' },
})
export class BatchRecord extends AuthenticatedRow {
  @PrimaryColumn('text') name!: string;
  @Column('integer', { generated: 'increment' }) seq!: number;
  @Column('text') state!: Batch['state'];
  @Column('text') reason!: string | null;
  @Column('text') profileName!: string;
  @Column('integer') profileVersion!: number;
  @Column('text') merchant!: string;
  @Column('text') scan!: Batch['scan'];
  /** The file, until it has been imported. */
  @Column('bytea', { select: false }) manifest!: Buffer | null;
  @Column('text') manifestDigest!: string;
  @Column('text', { array: true }) columns!: string[];
  @Column('integer') listed!: number;
  @Column('integer') provisioned!: number;
  @Column('integer') failed!: number;
  @Column('integer') unlisted!: number;
  @Column('uuid') approval!: string | null;
  @Column('text') createdBy!: string;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
  @Column('text') approvedBy!: string | null;
  @Column('timestamptz') closedAt!: Date | null;
}
