import { Column, CreateDateColumn, Entity, PrimaryGeneratedColumn } from 'typeorm';
import type { Profile } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

/** What every stored profile has. Its other fields belong to its reader model's schema. */
export interface ProfileSpec {
  format: number;
  name: string;
  /** Absent for the default model. */
  model?: string;
  output: Profile['output'];
}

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
