import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { BulkExport } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

/** The initial keys of a list of terminals. Its lines are in `bulk_export_lines`, and no key block is stored. */
@Entity('bulk_exports')
@Authenticated<BulkExportRecord>({
  kind: 'bulk export',
  fields: ['id', 'key', 'kek', 'merchant', 'state', 'devices', 'recorded', 'digest', 'requestedBy', 'expiresAt'],
  whenAltered: { state: 'failed', reason: 'Its record was altered in the database.' },
})
export class BulkExportRecord extends AuthenticatedRow {
  @PrimaryColumn('uuid') id!: string;
  @Column('integer', { generated: 'increment' }) seq!: number;
  @Column('text') key!: string;
  @Column('text') kek!: string;
  @Column('text') merchant!: string;
  @Column('text') state!: BulkExport['state'];
  @Column('text') reason!: string | null;
  @Column('integer') devices!: number;
  /** How many devices have their event on the trail. */
  @Column('integer') recorded!: number;
  /** Of the lines as they now stand: first the serials alone, then with their KSNs and check values. */
  @Column('text') digest!: string;
  @Column('uuid') approval!: string | null;
  @Column('text') requestedBy!: string;
  /** Until when the file can be fetched. */
  @Column('timestamptz') expiresAt!: Date | null;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
}
