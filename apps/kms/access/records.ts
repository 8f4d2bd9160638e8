import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Merchant, Role, Station } from '#api';
import { Authenticated, AuthenticatedRow } from '../database/authenticated-row.js';

@Entity('merchants')
@Authenticated<MerchantRecord>({
  kind: 'merchant',
  fields: ['name', 'replay', 'graceDays'],
  whenAltered: { replay: 'refuse', graceDays: 0 },
})
export class MerchantRecord extends AuthenticatedRow {
  @PrimaryColumn('text') name!: string;
  @Column('text') replay!: Merchant['replay'];
  @Column('integer') graceDays!: number;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
}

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
  ],
  whenAltered: { state: 'disabled', roles: [], merchant: null, passwordHash: null, totpSecret: null, invitation: null },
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
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
}

@Entity('tokens')
@Authenticated<TokenRecord>({
  kind: 'token',
  fields: [
    'id',
    'digest',
    'kind',
    'name',
    'owner',
    'roles',
    'merchant',
    'reveal',
    'rateLimit',
    'expiresAt',
    'revokedAt',
  ],
  whenAltered: { roles: [], reveal: false, revokedAt: new Date(0) },
})
export class TokenRecord extends AuthenticatedRow {
  @PrimaryColumn('uuid') id!: string;
  @Column('integer', { generated: 'increment' }) seq!: number;
  @Column('text') digest!: string;
  @Column('text') kind!: 'token' | 'login' | 'link';
  @Column('text') name!: string;
  /** The person who answers for it. */
  @Column('text') owner!: string;
  @Column('text', { array: true }) roles!: Role[];
  @Column('text') merchant!: string | null;
  @Column('boolean') reveal!: boolean;
  @Column('integer') rateLimit!: number | null;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
  @Column('timestamptz') expiresAt!: Date | null;
  @Column('timestamptz') revokedAt!: Date | null;
}

@Entity('stations')
@Authenticated<StationRecord>({
  kind: 'station',
  fields: ['name', 'state', 'codeDigest', 'fingerprint', 'invitedBy', 'expiresAt'],
  whenAltered: { state: 'revoked', codeDigest: null, fingerprint: null },
})
export class StationRecord extends AuthenticatedRow {
  @PrimaryColumn('text') name!: string;
  @Column('text') state!: Station['state'];
  @Column('text') codeDigest!: string | null;
  /** Who holds the enrolment code. */
  @Column('text') invitedBy!: string | null;
  /** SHA-256 of its certificate. */
  @Column('text') fingerprint!: string | null;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
  /** Of the code while invited, then of the certificate. */
  @Column('timestamptz') expiresAt!: Date | null;
}
