import { Column, CreateDateColumn, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import type { Ceremony, Key, KeyGrant, KeyState, KeyType } from '#api';
import { Authenticated, AuthenticatedRow } from '../database/authenticated-row.js';

@Entity('keys')
@Authenticated<KeyRecord>({
  kind: 'key',
  fields: [
    'name',
    'type',
    'state',
    'origin',
    'bits',
    'kcv',
    'fingerprint',
    'grants',
    'createdBy',
    'approvedBy',
    'expiresAt',
  ],
  whenAltered: { state: 'suspended', grants: [] },
})
export class KeyRecord extends AuthenticatedRow {
  @PrimaryGeneratedColumn() id!: number;
  @Column('text') name!: string;
  @Column('text') type!: KeyType;
  @Column('text') state!: KeyState;
  @Column('text') origin!: Key['origin'];
  @Column('integer') bits!: number;
  @Column('text') kcv!: string;
  /** A keyed digest: equal for equal keys, and of no use without custody. */
  @Column('bytea') fingerprint!: Buffer;
  /** Only custody can open it. Null once destroyed. */
  @Column('bytea') material!: Buffer | null;
  @Column('boolean') exportable!: boolean;
  @Column('boolean') acceptOnly!: boolean;
  /** As in TR-31. It limits a key-encrypting key to wrapping (E) or unwrapping (D). */
  @Column('text') modeOfUse!: string;
  @Column('jsonb') grants!: KeyGrant[];
  @Column('text') createdBy!: string;
  @Column('text', { array: true }) approvedBy!: string[];
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
  @Column('timestamptz') expiresAt!: Date | null;
}

export interface KeyTerms {
  name: string;
  type: Exclude<KeyType, 'host'>;
  bits: number;
  kcv?: string;
  exportable: boolean;
  cryptoperiodDays?: number;
}

export interface MasterKeyTerms {
  threshold: number;
}

@Entity('ceremonies')
@Authenticated<CeremonyRecord>({
  kind: 'ceremony',
  fields: ['id', 'kind', 'state', 'terms', 'custodians', 'components', 'openedBy', 'expiresAt'],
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
  @Column('text') kcv!: string | null;
  @Column('text') reason!: string | null;
  @Column('text') openedBy!: string;
  @CreateDateColumn({ type: 'timestamptz' }) openedAt!: Date;
  @Column('timestamptz') expiresAt!: Date;
}
