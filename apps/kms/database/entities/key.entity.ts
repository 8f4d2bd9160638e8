import { Column, CreateDateColumn, Entity, PrimaryGeneratedColumn } from 'typeorm';
import type { KeptHeader, Key, KeyGrant, KeyState, KeyType } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

export type ServingState = Extract<KeyState, 'active' | 'decrypt-only'>;

/** An approved destruction that is waiting for its time. */
export interface Destruction {
  at: string;
  reason: string;
  /** The last use that its approver saw. */
  lastUsedAt: string | null;
}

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
    'suspendedFrom',
    'assignedTo',
    'destruction',
    'header',
    'certificates',
  ],
  whenAltered: { state: 'suspended', grants: [], suspendedFrom: null, assignedTo: null, destruction: null },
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
  /** The state to resume to. A suspended key has none if its row was altered. */
  @Column('text') suspendedFrom!: ServingState | null;
  /** The merchants whose devices this BDK may key, under the control `bdk-assignment`. */
  @Column('text', { array: true }) assignedTo!: string[] | null;
  @Column('jsonb') destruction!: Destruction | null;
  /** From the key block that it came in. */
  @Column('jsonb') header!: KeptHeader | null;
  /** An exchange key's certificate, then its CA's, in PEM. */
  @Column('text', { array: true }) certificates!: string[] | null;
}
