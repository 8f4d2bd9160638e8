import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Role } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

@Entity('users')
@Authenticated<UserRecord>({
  kind: 'user',
  fields: [
    'name',
    'roles',
    'merchant',
    'state',
    'passwordHash',
    'totpSecret',
    'invitation',
    'invitationStartsAt',
    'invitationExpiresAt',
    'suspendedBy',
    'identityIssuer',
    'identitySubject',
    'identityConfirmedAt',
  ],
  whenAltered: {
    state: 'disabled',
    roles: [],
    merchant: null,
    passwordHash: null,
    totpSecret: null,
    invitation: null,
    identityIssuer: null,
    identitySubject: null,
    identityConfirmedAt: null,
  },
})
export class UserRecord extends AuthenticatedRow {
  @PrimaryColumn('text') name!: string;
  @Column('text', { array: true }) roles!: Role[];
  @Column('text') merchant!: string | null;
  @Column('text') state!: 'invited' | 'active' | 'suspended' | 'disabled';
  /** The request for a reset that keeps this administrator out until it is decided. */
  @Column('uuid') suspendedBy!: string | null;
  @Column('text') passwordHash!: string | null;
  @Column('bytea') totpSecret!: Buffer | null;
  /** The time step of the last code accepted; a code serves once. */
  @Column('integer') totpStep!: number;
  @Column('integer') failures!: number;
  @Column('timestamptz') lockedUntil!: Date | null;
  /** Digests of the invitation's parts. */
  @Column('text', { array: true }) invitation!: string[] | null;
  @Column('timestamptz') invitationStartsAt!: Date | null;
  @Column('timestamptz') invitationExpiresAt!: Date | null;
  /** The identity at the sign-on provider that logs in to this account. */
  @Column('text') identityIssuer!: string | null;
  @Column('text') identitySubject!: string | null;
  /** When the person first used that identity, and gave their one-time code with it. */
  @Column('timestamptz') identityConfirmedAt!: Date | null;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
}
