import { Column, CreateDateColumn, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import type { Device, DeviceDetail, DeviceState, Injection } from '#api';
import type { Dialect } from '#protocol';
import { Authenticated, AuthenticatedRow } from '../database/authenticated-row.js';

export type Evidence = DeviceDetail['loaded'][number]['evidence'];

/** One part of a profile that a device holds. The digest tells whether a later profile differs; it is empty mid-load. */
export interface Loaded {
  digest: string;
  evidence: Evidence;
  at: string;
  /** Wallet keys that it holds, by name. */
  keys?: string[];
}

@Entity('devices')
export class DeviceRecord {
  @PrimaryColumn('text') serial!: string;
  @Column('text') model!: Device['model'];
  @Column('text') merchant!: string;
  @Column('text') state!: DeviceState;
  @Column('text') reason!: string | null;
  /** Its last run that changed anything finished. */
  @Column('boolean') complete!: boolean;
  @Column('text') firmware!: string | null;
  @Column('text') profileName!: string | null;
  @Column('integer') profileVersion!: number | null;
  @Column('text') batch!: string | null;
  /** The key under which its last challenge opened. */
  @Column('text') hostKey!: string | null;
  /** Sent with `I2` and not yet proven: the reader trusts this key or `hostKey`. */
  @Column('text') pendingHostKey!: string | null;
  /** Keys that RSA swipes in flight may still be under. */
  @Column('jsonb') formerHostKeys!: { name: string; until: string }[];
  @Column('text') output!: string | null;
  /** It has been set to RSA output for its present merchant, now or earlier. */
  @Column('boolean') sentRsa!: boolean;
  @Column('integer') rollover!: number | null;
  @Column('jsonb') dialect!: Partial<Dialect>;
  /** Sealed; see `session-ids.ts`. */
  @Column('bytea') sessionIds!: Buffer | null;
  @Column('boolean') renewSession!: boolean;
  @Column('jsonb') loaded!: Record<string, Loaded>;
  @Column('jsonb') recorded!: Record<string, string>;
  /** The one run that may change it now. */
  @Column('uuid') run!: string | null;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
  @Column('timestamptz') updatedAt!: Date;
}

@Entity('ksn_claims')
export class KsnClaimRecord {
  @PrimaryColumn('bytea') initialKsn!: Buffer;
  @Column('text') device!: string;
}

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
