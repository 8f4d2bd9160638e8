import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Status } from '#api';

/** Digests of the master key's shares, so that a wrong one is refused as it is given. */
export interface ShareDigests {
  threshold: number;
  digests: string[];
}

@Entity('installation')
export class InstallationRecord {
  @PrimaryColumn('uuid') id!: string;
  @Column('text') environment!: Status['environment'];
  @Column('text') custody!: Status['custody'];
  @Column('integer') masterGeneration!: number;
  /** Raised to tell every replica to seal. */
  @Column('integer') sealCount!: number;
  /** The audit signing key and the keys that protect other secrets, under the master key. */
  @Column('bytea') wrappedSecrets!: Buffer;
  @Column('jsonb') shares!: ShareDigests | null;
  @Column('text') caCertificate!: string | null;
  @Column('bytea') caKey!: Buffer | null;
  /** Set by a restore, until the service has ended what was under way in the backup. */
  @Column('boolean') restored!: boolean;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
}
