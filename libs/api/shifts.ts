import { z } from 'zod';
import { id, pageOf, paging, route, time } from './route.js';

export const shift = z.object({
  id,
  state: z.enum(['waiting', 'open', 'ended']).describe('`waiting`: for its second person'),
  operators: z.array(z.string()).describe('Who opened it, then who joined'),
  minutes: z.number().describe('The length that was asked for'),
  openedAt: time.nullable().describe('When the second person joined'),
  endsAt: time.describe('When it ended, or will end: never later than the login with which either person came'),
  reason: z.string().nullable().describe('Why it ended'),
});
export type Shift = z.output<typeof shift>;

export const shiftRoutes = {
  listShifts: route('GET /v1/shifts', 'batches:read', 'List shifts, newest first', {
    input: z.strictObject({
      current: z.enum(['true']).optional().describe('Only those that have not ended'),
      ...paging,
    }),
    output: pageOf(shift),
  }),
  openShift: route('POST /v1/shifts', 'shifts:work', 'Open a shift, which a second person must join in ten minutes', {
    input: z.strictObject({
      minutes: z.number().int().min(1).max(720, 'a shift lasts at most 720 minutes').default(480),
    }),
    output: shift,
  }),
  joinShift: route('POST /v1/shifts/:id/join', 'shifts:work', 'Join a shift as its second person', {
    input: z.strictObject({ id }),
    output: shift,
  }),
  endShift: route(
    'POST /v1/shifts/:id/end',
    'shifts:work',
    "Leave a shift, which ends it; an administrator may end anyone's",
    {
      input: z.strictObject({ id }),
      output: shift,
    },
  ),
};
