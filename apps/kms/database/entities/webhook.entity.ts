import { Column, CreateDateColumn, Entity, PrimaryColumn } from 'typeorm';
import type { Webhook } from '#api';

@Entity('webhooks')
export class WebhookRecord {
  @PrimaryColumn('text') name!: string;
  @Column('text') url!: string;
  @Column('text', { array: true }) topics!: Webhook['topics'];
  /** Sealed. */
  @Column('bytea') secret!: Buffer;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
  @Column('timestamptz') lastDeliveryAt!: Date | null;
  @Column('text') lastError!: string | null;
}
