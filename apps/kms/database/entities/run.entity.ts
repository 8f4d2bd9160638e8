import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { RunResult } from '#api';

export interface QualificationRequest {
  purpose: 'qualify';
  hostKey: string;
  replaceHostKeyWith?: string;
  eraseCaKeys: boolean;
}

interface ProvisioningRequest {
  purpose: 'provision';
  profile: { name: string; version: number };
  merchant: string;
  maxFrameBytes?: number;
  /** The serial that was scanned. Null if the scan was not one of the batch's, as it could then be anything. */
  scanned?: string | null;
}

export type RunRequest = ProvisioningRequest | QualificationRequest;

@Entity('runs')
export class RunRecord {
  @PrimaryColumn('uuid') id!: string;
  @Column('integer', { generated: 'increment' }) seq!: number;
  @Column('text') station!: string;
  @Column('text') port!: string;
  @Column('text') operator!: string;
  /** Both people of its shift; outside a shift, the operator alone. */
  @Column('text', { array: true }) operators!: string[];
  @Column('uuid') shift!: string | null;
  @Column('jsonb') request!: RunRequest;
  @Column('text') batch!: string | null;
  @Column('text') serial!: string | null;
  /** It took its device over; the device's `run` says whether it still has it. */
  @Column('boolean') admitted!: boolean;
  /** The number of exchanges that the station has been given. */
  @Column('integer') step!: number;
  @Column('text') title!: string;
  @Column('float8') progress!: number;
  /** Encrypted, as it holds key-bearing commands; erased when the run ends. */
  @Column('bytea') journal!: Buffer | null;
  @Column('json') result!: RunResult | null;
  @CreateDateColumn({ type: 'timestamptz' }) startedAt!: Date;
  @Column('timestamptz') updatedAt!: Date;
}
