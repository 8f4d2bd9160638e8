import { z } from 'zod';
import { nothing, route, text, userName } from './route.js';

const facility = z.object({
  name: z.string().nullable(),
  people: z.array(z.object({ name: z.string(), fullName: z.string() })).describe('The users who have a full name'),
});
export type Facility = z.output<typeof facility>;

export const facilityRoutes = {
  getFacility: route('GET /v1/facility', 'access:read', "The facility's name and people's full names", {
    input: nothing,
    output: facility,
  }),
  nameFacility: route('PUT /v1/facility', 'access:write', 'Set the name that heads each report', {
    input: z.strictObject({ name: text(100).nullable().describe('Null removes it') }),
    output: facility,
  }),
  setFullName: route('PUT /v1/users/:name/full-name', 'access:write', 'Set the name that reports print for a user', {
    input: z.strictObject({ name: userName, fullName: text(100).nullable().describe('Null removes it') }),
    output: facility,
  }),
};
