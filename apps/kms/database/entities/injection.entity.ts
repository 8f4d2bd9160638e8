import { Column, CreateDateColumn, Entity, PrimaryGeneratedColumn } from 'typeorm';
import type { Injection } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

@Entity('injections')
@Authenticated<InjectionRecord>({
  kind: 'injection',
  fields: ['device', 'merchant', 'slot', 'key', 'initialKsn'],
  whenAltered: { state: 'superseded', supersededAt: new Date(0) },
})
export class InjectionRecord extends AuthenticatedRow {
  @PrimaryGeneratedColumn() id!: number;
  @Column('text') device!: string;
  /** Whose swipes this key protects; it stays when the device moves on. */
  @Column('text') merchant!: string;
  @Column('integer') slot!: number;
  @Column('text') key!: string;
  @Column('bytea') keyFingerprint!: Buffer;
  @Column('bytea') initialKsn!: Buffer;
  @Column('text') kcv!: string;
  @Column('text') state!: Injection['state'];
  /** As of the last proof; decryptions since are in `used_ksns`. */
  @Column('bigint') lastCounter!: string;
  @Column('boolean') runningLow!: boolean;
  @CreateDateColumn({ type: 'timestamptz' }) issuedAt!: Date;
  @Column('timestamptz') provenAt!: Date | null;
  @Column('timestamptz') supersededAt!: Date | null;
}
