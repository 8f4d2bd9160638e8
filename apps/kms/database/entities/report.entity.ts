import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Report } from '#api';

export interface Period {
  from?: string;
  to?: string;
}

@Entity('reports')
export class ReportRecord {
  @PrimaryColumn('uuid') id!: string;
  @Column('integer', { generated: 'increment' }) seq!: number;
  @Column('text') kind!: Report['kind'];
  @Column('text') format!: Report['format'];
  @Column('text') subject!: string | null;
  @Column('jsonb') period!: Period;
  @Column('text') state!: Report['state'];
  @Column('real') progress!: number;
  /** The one run of its job that may finish it, and whose chunks are the file. */
  @Column('integer') attempt!: number;
  @Column('text') error!: string | null;
  @Column('bigint') bytes!: string | null;
  @Column('text') sha256!: string | null;
  @Column('text') requestedBy!: string;
  @CreateDateColumn({ type: 'timestamptz' }) requestedAt!: Date;
}
