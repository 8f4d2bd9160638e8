import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Merchant } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

@Entity('merchants')
@Authenticated<MerchantRecord>({
  kind: 'merchant',
  fields: ['name', 'replay', 'graceDays', 'quota'],
  whenAltered: { replay: 'refuse', graceDays: 0 },
})
export class MerchantRecord extends AuthenticatedRow {
  @PrimaryColumn('text') name!: string;
  @Column('text') replay!: Merchant['replay'];
  @Column('integer') graceDays!: number;
  /** Requests, or batch items, each second on each replica, for all of its tokens together. */
  @Column('integer') quota!: number | null;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
}
