import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { ShippingStep } from '#api';

/** A reader's latest step. A reader that is only on a manifest has this and no device record. */
@Entity('whereabouts')
export class WhereaboutsRecord {
  @PrimaryColumn('text') serial!: string;
  @Column('text') step!: ShippingStep;
  @Column('timestamptz') since!: Date;
  /** Set while it is packed or shipped. */
  @Column('text') carton!: string | null;
  @Column('boolean') sealBroken!: boolean;
  /** Both are as of that step. */
  @Column('text') merchant!: string;
  @Column('text') batch!: string | null;
}
