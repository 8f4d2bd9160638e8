import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { Alert, AlertKind } from '#api';

@Entity('alerts')
export class AlertRecord {
  @PrimaryColumn('uuid') id!: string;
  @Column({ type: 'bigint', insert: false, update: false }) seq!: string;
  @Column('text') kind!: AlertKind;
  @Column('text') merchant!: string;
  /** What it is about. A merchant has one open alert for each kind and subject. */
  @Column('text') subject!: string;
  @Column('text') device!: string | null;
  @Column('text') token!: string | null;
  @Column('text') state!: Alert['state'];
  @Column('double precision') count!: number;
  @Column('timestamptz') raisedAt!: Date;
  @Column('timestamptz') lastSeenAt!: Date;
  @Column('timestamptz') acknowledgedAt!: Date | null;
  @Column('text') acknowledgedBy!: string | null;
  @Column('text') reason!: string | null;
}
