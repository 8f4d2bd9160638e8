import { Column, Entity, PrimaryColumn } from 'typeorm';
import { policyControls, type PolicyControl } from '#api';
import { Authenticated, AuthenticatedRow } from '../authenticated-row.js';

/** The table has one row. */
export const policyId = 1;

@Entity('policy')
@Authenticated<PolicyRecord>({ kind: 'policy', fields: ['controls'], whenAltered: { controls: [...policyControls] } })
export class PolicyRecord extends AuthenticatedRow {
  @PrimaryColumn('integer') id!: number;
  /** Those that are on. */
  @Column('text', { array: true }) controls!: PolicyControl[];
}
