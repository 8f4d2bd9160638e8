import { markOf, type Label } from '../document.js';
import type { ProvisionedDevice } from '../kinds/provisioned-devices.js';
import type { Environment } from '../room.js';

const longestLine = 64;

function shortened(text: string): string {
  const characters = [...text.replace(/\s+/g, ' ')];
  return characters.length > longestLine ? `${characters.slice(0, longestLine - 3).join('')}...` : characters.join('');
}

interface Labelled extends Pick<ProvisionedDevice, 'serial' | 'values'> {
  keys: Pick<ProvisionedDevice['keys'][number], 'slot' | 'ksn' | 'kcv'>[];
}

/** A device that was provisioned outside a batch has only a merchant. */
export function labelOf(
  { serial, values, keys }: Labelled,
  { merchant, name, columns = [] }: { merchant: string; name?: string; columns?: string[] },
  environment: Environment,
): Label {
  const owner = [markOf(environment), merchant, name !== undefined && `batch ${name}`];
  const manifest = values.flatMap((value, at) => (value ? [`${columns[at]}: ${value}`] : []));
  return {
    serial,
    keys: keys.map(({ slot, ksn, kcv }) => `Slot ${slot}  KSN ${ksn}  KCV ${kcv}`),
    notes: [owner.filter(Boolean).join(', '), manifest.join(', ')].filter(Boolean).map(shortened),
  };
}
