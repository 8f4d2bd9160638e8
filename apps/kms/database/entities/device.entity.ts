import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Device, DeviceDetail, DeviceState } from '#api';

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
  /** Whether the last run that changed the reader also finished. */
  @Column('boolean') complete!: boolean;
  @Column('text') firmware!: string | null;
  @Column('text') profileName!: string | null;
  @Column('integer') profileVersion!: number | null;
  @Column('text') batch!: string | null;
  /** The key under which its last challenge opened. */
  @Column('text') hostKey!: string | null;
  /** Sent to the reader and not yet proven: the reader trusts this key or `hostKey`. */
  @Column('text') pendingHostKey!: string | null;
  /** Keys that RSA swipes in flight may still be under. */
  @Column('jsonb') formerHostKeys!: { name: string; until: string }[];
  @Column('text') output!: string | null;
  /** It has been set to RSA output for its present merchant, now or earlier. */
  @Column('boolean') sentRsa!: boolean;
  @Column('integer') rollover!: number | null;
  /** How its firmware behaves where its model's manual is unclear. */
  @Column('jsonb') dialect!: Record<string, string | number>;
  /** Encrypted; see `session-ids.ts`. */
  @Column('bytea') sessionIds!: Buffer | null;
  /** Encrypted: the key of its own under which it takes key blocks. Only custody opens it. */
  @Column('bytea') loadingKey!: Buffer | null;
  @Column('boolean') renewSession!: boolean;
  @Column('jsonb') loaded!: Record<string, Loaded>;
  @Column('jsonb') recorded!: Record<string, string>;
  /** The one run that may change it now. */
  @Column('uuid') run!: string | null;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
  @Column('timestamptz') updatedAt!: Date;
}
