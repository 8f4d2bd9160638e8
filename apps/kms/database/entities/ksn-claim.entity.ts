import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity('ksn_claims')
export class KsnClaimRecord {
  @PrimaryColumn('bytea') initialKsn!: Buffer;
  @Column('text') device!: string;
}
