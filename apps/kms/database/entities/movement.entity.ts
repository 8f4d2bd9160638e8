import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { ShippingStep, StepFacts } from '#api';

/** One step, recorded for some readers at once. `moved_readers` lists them, with the keys that each held then. */
@Entity('movements')
export class MovementRecord {
  @PrimaryColumn('integer', { generated: 'increment' }) seq!: number;
  @Column('text') step!: ShippingStep;
  @Column('integer') count!: number;
  @Column('jsonb') facts!: StepFacts;
  @Column('text') recordedBy!: string;
  @CreateDateColumn({ type: 'timestamptz' }) recordedAt!: Date;
}
