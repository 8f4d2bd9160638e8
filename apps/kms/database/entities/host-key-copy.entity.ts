import { Column, Entity, PrimaryColumn } from 'typeorm';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

/** Says that a host key is in a backup, or in a clone of the token. */
@Entity('host_key_copies')
@Authenticated<HostKeyCopyRecord>({
  kind: 'host key copy',
  fields: ['id', 'reference', 'recordedAt'],
  whenAltered: { reference: null, recordedAt: null },
})
export class HostKeyCopyRecord extends AuthenticatedRow {
  /** The kind of copy, and the SHA-256 of the key as it is stored under the master key. */
  @PrimaryColumn('text') id!: string;
  /** A backup's SHA-256, or the name of the clone. Null for the backup that this database was restored from. */
  @Column('text') reference!: string | null;
  /** Null if the row was altered. It then stands for no copy. */
  @Column('timestamptz') recordedAt!: Date | null;
}
