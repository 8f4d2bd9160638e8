import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Station } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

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
