import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Role } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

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
