import { policyControls, type Attention } from '#api';
import type { Reader } from '../database/access.js';
import { controlsOn } from './controls.js';

/** Names each control that is off. A test installation is not expected to have any on. */
export async function controlsOff(db: Reader, production: boolean): Promise<Attention[]> {
  if (!production) return [];
  const on = await controlsOn(db);
  return policyControls
    .filter((control) => !on.includes(control))
    .map((control) => ({ kind: 'policy', subject: control, message: `The control ${control} is off.` }));
}
