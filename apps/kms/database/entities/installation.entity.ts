import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Status } from '#api';

/** Digests of the master key's shares, so that a wrong one is refused as it is given. */
export interface ShareDigests {
  threshold: number;
  digests: string[];
}

/** A token holds a key that unseals software custody. */
export interface AutoUnseal {
  /** The token's label. */
  token: string;
  /** Goes into the ID of the token's key. */
  salt: string;
  /** The master key under that key, in base64. Null from a seal or a rotation until a replica is open again. */
  wrapped: string | null;
}

@Entity('installation')
export class InstallationRecord {
  @PrimaryColumn('uuid') id!: string;
  @Column('text') environment!: Status['environment'];
  /** Production's rules with placeholder staff. Like the environment, it is bound into the keyring. */
  @Column('boolean') rehearsal!: boolean;
  @Column('text') custody!: Status['custody'];
  @Column('integer') masterGeneration!: number;
  /** Raised to tell every replica to seal. */
  @Column('integer') sealCount!: number;
  /** The audit signing key and the keys that protect other secrets, under the master key. */
  @Column('bytea') wrappedSecrets!: Buffer;
  @Column('jsonb') shares!: ShareDigests | null;
  @Column('jsonb') autoUnseal!: AutoUnseal | null;
  @Column('text') caCertificate!: string | null;
  @Column('bytea') caKey!: Buffer | null;
  /** Set by a restore, until the service has ended what was under way in the backup. */
  @Column('boolean') restored!: boolean;
  /** The name that heads each report. */
  @Column('text') facility!: string | null;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
}
