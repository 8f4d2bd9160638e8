import { pinOutput } from '#api';
import type { ProfileSpec } from '../../database/entities/profile.entity.js';
import { Review } from '../../profiles/document/review.js';
import type { Entry } from '../../profiles/document/yaml-tree.js';
import type { FieldPath, KeyUse, ProfileDocument, ProfileSchema } from '../../profiles/profile-schema.js';

export const modelName = 'pp791';

/** Slots 1 and 2 are the pad's key sets 0 and 1. */
export type Slot = 1 | 2;
export const keySetOf = (slot: Slot) => (slot === 1 ? 0 : 1);

/** A pad's profile as it is stored, for ever. */
export interface PadSpec extends ProfileSpec {
  format: 1;
  /** The key that pads arrive with. If absent, each is given one of its own. */
  loadingKey?: string;
  dukpt: { slot1: string; slot2?: string };
}

/** A slot that the profile fills, and the BDK for it. */
export interface SlotKey {
  slot: Slot;
  bdk: string;
}

export const slotsOf = ({ dukpt: { slot1, slot2 } }: PadSpec): SlotKey[] => [
  { slot: 1, bdk: slot1 },
  ...(slot2 === undefined ? [] : [{ slot: 2 as const, bdk: slot2 }]),
];

function read(root: Entry): ProfileDocument<PadSpec> {
  const review = new Review();
  const fields = review.fields(root, ['name', 'loadingKey', 'dukpt'], ['name', 'dukpt']);
  const slots = review.fields(fields.dukpt, ['slot1', 'slot2'], ['slot1']);
  const draft = {
    format: 1,
    name: review.name(fields.name),
    output: pinOutput,
    loadingKey: review.name(fields.loadingKey),
    dukpt: { slot1: review.name(slots.slot1), slot2: review.name(slots.slot2) },
  };
  const warnings = review.finish();
  const entries: Record<string, Entry | undefined> = { ...fields, ...slots };
  // With no mistakes, every required value is present. JSON drops those that are not.
  const spec = JSON.parse(JSON.stringify(draft)) as PadSpec;
  return { spec, warnings, lineOf: (path: FieldPath) => entries[String(path.at(-1))]?.line };
}

export const profileSchema: ProfileSchema<PadSpec> = {
  caKeyCapacity: 0,
  read,
  keyUses: (spec) => [
    ...(spec.loadingKey ? [{ path: ['loadingKey'], name: spec.loadingKey, type: 'kek-tdes' as const }] : []),
    ...slotsOf(spec).map(({ slot, bdk }): KeyUse => ({ path: ['dukpt', `slot${slot}`], name: bdk, type: 'bdk-tdes' })),
  ],
  caKeySet: () => undefined,
  mistakes({ loadingKey }, keys) {
    const onlyUnwraps = keys.some(({ name, modeOfUse }) => name === loadingKey && modeOfUse === 'D');
    const message = `${loadingKey} may only unwrap keys, and a loading key must wrap them.`;
    return onlyUnwraps ? [{ path: ['loadingKey'], message }] : [];
  },
  columns: () => [],
  checkValues: () => undefined,
};
