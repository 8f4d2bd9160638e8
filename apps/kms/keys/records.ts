import { Column, CreateDateColumn, Entity, PrimaryGeneratedColumn } from 'typeorm';
import type { Key, KeyGrant, KeyState, KeyType } from '#api';
import { Authenticated, AuthenticatedRow } from '../database/authenticated-row.js';

export { CeremonyRecord } from './ceremonies.records.js';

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
