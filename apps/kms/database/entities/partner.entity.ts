import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Partner } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

/** Another party's pinned certificate. An altered row is refused wherever it would be used. */
@Entity('partners')
@Authenticated<PartnerRecord>({
  kind: 'partner',
  fields: ['name', 'certificate', 'role', 'createdBy', 'approvedBy'],
  whenAltered: { certificate: '', role: 'both' },
})
export class PartnerRecord extends AuthenticatedRow {
  @PrimaryColumn('text') name!: string;
  /** PEM. Empty if the row was altered. */
  @Column('text') certificate!: string;
  @Column('text') role!: Partner['role'];
  @Column('text') createdBy!: string;
  @Column('text') approvedBy!: string;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
}
