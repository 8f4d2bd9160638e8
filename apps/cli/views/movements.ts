import type { Movement } from '#api';
import { when, type Columns } from '../io/layout.js';

export const movementColumns: Columns<Movement> = {
  movement: (row) => row.number,
  time: (row) => when(row.recordedAt),
  step: (row) => row.step,
  readers: (row) => row.count,
  by: (row) => row.recordedBy,
  facts: ({ facts }) => Object.entries(facts).map(([name, value]) => `${name}=${value}`),
};
