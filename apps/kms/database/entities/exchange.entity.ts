import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Exchange } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

/** A key that came from a partner or went to one, or a nonce that waits for its key. It outlives the partner. */
@Entity('exchanges')
@Authenticated<ExchangeRecord>({
  kind: 'exchange',
  fields: ['id', 'fingerprint', 'direction', 'method', 'nonce', 'expiresAt', 'completedAt'],
  whenAltered: { expiresAt: null },
})
export class ExchangeRecord extends AuthenticatedRow {
  @PrimaryColumn('uuid') id!: string;
  @Column('integer', { generated: 'increment' }) seq!: number;
  @Column('text') partner!: string;
  @Column('text') fingerprint!: string;
  @Column('text') direction!: Exchange['direction'];
  @Column('text') method!: Exchange['method'];
  @Column('text') nonce!: string | null;
  @Column('text') sharedInfo!: string | null;
  /** Of a one-pass TR-34 token. */
  @Column('timestamptz') signedAt!: Date | null;
  @Column('text') exchangeKey!: string | null;
  @Column('text') key!: string | null;
  @Column('text') kcv!: string | null;
  @Column('text') createdBy!: string;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
  /** Set only on a nonce that this installation issued. */
  @Column('timestamptz') expiresAt!: Date | null;
  @Column('timestamptz') completedAt!: Date | null;
}
