import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { Carton } from '#api';

@Entity('cartons')
export class CartonRecord {
  @PrimaryColumn('text') name!: string;
  @Column('integer', { generated: 'increment' }) seq!: number;
  @Column('text') state!: Carton['state'];
  @Column('text') merchant!: string;
  @Column('text') sealNumber!: string;
  /** Those that keyed its readers. */
  @Column('text', { array: true }) batches!: string[];
  /** The numbers of its movements. */
  @Column('integer') packing!: number;
  @Column('integer') shipment!: number | null;
}
