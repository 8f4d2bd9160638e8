import fc from 'fast-check';
import { seeded } from './property.js';

/** `npm run test:slow` runs every file that imports this module again, with nothing left out. */
export const exhaustive = Boolean(process.env.KEYROOM_EXHAUSTIVE);

/** All the items in the slow suite. Otherwise `count` of them, in order, chosen by a fixed seed and by `salt`. */
export function allOrSample<Item>(items: Item[], count: number, salt = ''): Item[] {
  if (exhaustive || items.length <= count) return items;
  const seed = [...salt].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) | 0, seeded().seed ?? Date.now());
  const subset = fc.subarray(items, { minLength: count, maxLength: count });
  return fc.sample(subset, { numRuns: 1, seed, unbiased: true })[0];
}
