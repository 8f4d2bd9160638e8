import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Approval, ApprovalAction } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

@Entity('approvals')
@Authenticated<ApprovalRecord>({
  kind: 'approval',
  fields: [
    'id',
    'action',
    'subject',
    'summary',
    'content',
    'digest',
    'approverRole',
    'state',
    'requestedBy',
    'expiresAt',
    'decidedBy',
  ],
  whenAltered: { state: 'rejected', reason: 'Its record was altered in the database.', result: null },
})
export class ApprovalRecord extends AuthenticatedRow {
  @PrimaryColumn('uuid') id!: string;
  @Column('integer', { generated: 'increment' }) seq!: number;
  @Column('text') action!: ApprovalAction;
  @Column('text') subject!: string;
  @Column('text') summary!: string;
  @Column('jsonb') content!: object;
  @Column('text') digest!: string;
  @Column('text') approverRole!: Approval['approverRole'];
  @Column('text') state!: Approval['state'];
  @Column('text') requestedBy!: string;
  @CreateDateColumn({ type: 'timestamptz' }) requestedAt!: Date;
  /** Of the request while pending, then of its result. */
  @Column('timestamptz') expiresAt!: Date;
  @Column('text') decidedBy!: string | null;
  @Column('timestamptz') decidedAt!: Date | null;
  @Column('text') reason!: string | null;
  /** Sealed; for the requester. */
  @Column('bytea') result!: Buffer | null;
}
