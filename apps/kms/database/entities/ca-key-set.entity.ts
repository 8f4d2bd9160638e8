import { Column, CreateDateColumn, Entity, PrimaryGeneratedColumn } from 'typeorm';
import type { Profile } from '#api';
import type { CaKey } from '#card';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

@Entity('ca_key_sets')
@Authenticated<CaKeySetRecord>({
  kind: 'CA key set',
  fields: ['name', 'version', 'state', 'keys'],
  whenAltered: { state: 'rejected' },
})
export class CaKeySetRecord extends AuthenticatedRow {
  @PrimaryGeneratedColumn() seq!: number;
  @Column('text') name!: string;
  @Column('integer') version!: number;
  @Column('text') state!: Profile['state'];
  @Column('jsonb') keys!: CaKey[];
  @Column('text') createdBy!: string;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
}
