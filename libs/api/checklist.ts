import { z } from 'zod';
import { nothing, route } from './route.js';

const step = z.object({
  name: z.string(),
  title: z.string(),
  done: z.boolean(),
  who: z.string().describe('Who can take it further now'),
  people: z.array(z.string()).describe('Their user names'),
  commands: z.array(z.string()).describe('Words in capitals are for the reader to replace'),
  page: z.string().nullable().describe("The path of the console's page for it, if there is one"),
  button: z.string().nullable().describe('What to press on that page'),
  presets: z.record(z.string(), z.string()).describe("Suggested values for that button's form, by field"),
  onStation: z.boolean().describe('It can only be taken with the commands, on a station'),
  note: z.string().nullable(),
});
export type ChecklistStep = z.output<typeof step>;

export const checklist = z.object({
  steps: z.array(step).describe('In order. A test installation has none'),
  next: step.nullable().describe('Null once the first batch has gone out, or a second one has been closed'),
});
export type Checklist = z.output<typeof checklist>;

export const checklistRoutes = {
  getChecklist: route('GET /v1/checklist', 'overview:read', 'The steps from a new installation to its first shipment', {
    input: nothing,
    output: checklist,
  }),
};
