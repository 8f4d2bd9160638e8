import { z } from 'zod';
import { nothing, route } from './route.js';

const step = z.object({
  name: z.string(),
  title: z.string(),
  done: z.boolean(),
  who: z.string().describe('Who can take it further now'),
  commands: z.array(z.string()).describe('Words in capitals are for the reader to replace'),
  page: z.string().nullable().describe("The path of the console's page for it, if there is one"),
  note: z.string().nullable(),
});
export type ChecklistStep = z.output<typeof step>;

export const checklist = z.object({
  steps: z.array(step).describe('In order. A test installation has none'),
  next: step.nullable().describe('Null once a swipe has been decrypted, or a batch with a keyed reader is closed'),
});
export type Checklist = z.output<typeof checklist>;

export const checklistRoutes = {
  getChecklist: route('GET /v1/checklist', 'overview:read', 'The steps from a new installation to its first swipe', {
    input: nothing,
    output: checklist,
  }),
};
