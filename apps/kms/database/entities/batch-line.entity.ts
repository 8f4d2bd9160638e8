import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { BatchLine } from '#api';

@Entity('batch_lines')
export class BatchLineRecord {
  @PrimaryColumn('text') batch!: string;
  @PrimaryColumn('text') serial!: string;
  @Column('integer') row!: number | null;
  @Column('text') state!: Exclude<BatchLine['state'], 'unfinished'>;
  @Column('text') code!: string | null;
  @Column('jsonb') values!: Record<string, string>;
  @Column('timestamptz') triedAt!: Date | null;
}
