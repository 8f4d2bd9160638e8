import { Column, CreateDateColumn, Entity, PrimaryGeneratedColumn } from 'typeorm';
import type { Profile } from '#api';
import type { ProfileSpec } from '../../profiles/document/index.js';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

@Entity('profiles')
@Authenticated<ProfileRecord>({
  kind: 'profile',
  fields: ['name', 'version', 'state', 'spec', 'caKeys'],
  whenAltered: { state: 'rejected' },
})
export class ProfileRecord extends AuthenticatedRow {
  @PrimaryGeneratedColumn() seq!: number;
  @Column('text') name!: string;
  @Column('integer') version!: number;
  @Column('text') state!: Profile['state'];
  @Column('text') source!: string;
  @Column('json') spec!: ProfileSpec;
  /** The set's version when the profile was applied, so that an approved profile never changes. */
  @Column('jsonb') caKeys!: Profile['caKeys'];
  @Column('text', { array: true }) warnings!: string[];
  @Column('text') createdBy!: string;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
}
