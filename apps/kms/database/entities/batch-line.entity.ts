import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { BatchLine, MissingAnswer } from '#api';

@Entity('batch_lines')
export class BatchLineRecord {
  @PrimaryColumn('text') batch!: string;
  @PrimaryColumn('text') serial!: string;
  @Column('integer') row!: number | null;
  @Column('text') state!: Exclude<BatchLine['state'], 'unfinished'>;
  @Column('text') code!: string | null;
  @Column('jsonb') values!: Record<string, string>;
  @Column('timestamptz') triedAt!: Date | null;
  /** What became of a reader that is missing from a closed batch. With none, it is unaccounted for. */
  @Column('text') answer!: MissingAnswer | null;
  @Column('text') answerNote!: string | null;
}
