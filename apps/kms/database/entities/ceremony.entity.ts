import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Ceremony, SymmetricKeyType } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

export interface KeyTerms {
  name: string;
  type: SymmetricKeyType;
  bits: number;
  kcv?: string;
  exportable: boolean;
  cryptoperiodDays?: number;
}

export interface MasterKeyTerms {
  threshold: number;
  /** The threshold of the master key that is replaced. Release 0.1.0 stored none. */
  currentThreshold?: number;
}

@Entity('ceremonies')
@Authenticated<CeremonyRecord>({
  kind: 'ceremony',
  fields: [
    'id',
    'kind',
    'state',
    'terms',
    'custodians',
    'components',
    'currentShares',
    'witnesses',
    'openedBy',
    'expiresAt',
  ],
  whenAltered: { state: 'aborted', reason: 'Its record was altered in the database.', components: null },
})
export class CeremonyRecord extends AuthenticatedRow {
  @PrimaryColumn('uuid') id!: string;
  @Column('integer', { generated: 'increment' }) seq!: number;
  @Column('text') kind!: Ceremony['kind'];
  @Column('text') state!: Ceremony['state'];
  @Column('jsonb') terms!: KeyTerms | MasterKeyTerms;
  @Column('jsonb') custodians!: Ceremony['custodians'];
  /** Only custody can open it. Null once the ceremony is over. */
  @Column('bytea') components!: Buffer | null;
  /** In a rotation: who has given which share of the master key that it replaces. */
  @Column('jsonb') currentShares!: NonNullable<Ceremony['currentShares']>['given'] | null;
  @Column('jsonb') witnesses!: Ceremony['witnesses'] | null;
  @Column('text') kcv!: string | null;
  @Column('text') reason!: string | null;
  @Column('text') openedBy!: string;
  @CreateDateColumn({ type: 'timestamptz' }) openedAt!: Date;
  @Column('timestamptz') expiresAt!: Date;
}
