import type { KeyState, KeyType } from '#api';
import { emvLimits } from '#protocol';
import type { KeyRecord } from '../../../database/entities/key.entity.js';
import type { FieldPath, KeyUse, Mistake, ProfileSchema } from '../../../profiles/profile-schema.js';
import { renderEmv, templateVariables } from './emv/render.js';
import { readSpec } from './read.js';
import type { Bezel5Spec } from './spec.js';

function keyUses({ hostKey, acceptHostKeys, dukpt, wallet }: Bezel5Spec): KeyUse[] {
  const use = (type: KeyType, name: string | undefined, ...path: FieldPath): KeyUse[] =>
    name ? [{ path, name, type }] : [];
  // A reader may arrive with a host key that is fit for nothing else.
  const states: KeyState[] = ['active', 'decrypt-only', 'compromised', 'destroyed'];
  return [
    { path: ['hostKey'], name: hostKey, type: 'host', needsBackup: true },
    ...acceptHostKeys.map((name, at): KeyUse => ({ path: ['acceptHostKeys', at], name, type: 'host', states })),
    ...use('bdk-tdes', dukpt?.slot1, 'dukpt', 'slot1'),
    ...use('bdk-tdes', dukpt?.slot2, 'dukpt', 'slot2'),
    ...use('wallet-symmetry', wallet?.symmetryKey, 'wallet', 'symmetryKey'),
    ...(wallet?.merchantKeys.flatMap(({ key }, at) =>
      use('wallet-merchant', key, 'wallet', 'merchantKeys', at, 'key'),
    ) ?? []),
  ];
}

function mistakes({ dukpt, output }: Bezel5Spec, keys: KeyRecord[], production: boolean): Mistake[] {
  const found: Mistake[] = [];
  const [first, second] = [dukpt?.slot1, dukpt?.slot2].map((name) => keys.find((key) => key.name === name));
  if (first && second?.fingerprint.equals(first.fingerprint)) {
    const message = `${first.name} and ${second.name} are one key, so both slots would hold the same key.`;
    found.push({ path: ['dukpt', 'slot2'], message });
  }
  if (production && output === 'clear') found.push({ path: ['output'], message: 'Clear output is for tests only.' });
  return found;
}

export const profileSchema: ProfileSchema<Bezel5Spec> = {
  caKeyCapacity: emvLimits.caKeys,
  read: readSpec,
  keyUses,
  caKeySet: ({ emv }) => (emv?.capks === undefined ? undefined : { path: ['emv', 'capks'], name: emv.capks }),
  mistakes,
  columns: templateVariables,
  checkValues(spec, values) {
    if (spec.emv) renderEmv(spec, values);
  },
};
