import { policyControls } from '#api';
import type { Progress } from './checklist-actions.js';
import { checklistOf } from './checklist-steps.js';

const checklist = (progress: object) =>
  checklistOf({
    controls: [],
    users: [],
    stations: [],
    requests: [],
    hostKeys: [],
    bdks: [],
    shifts: [],
    ...progress,
  } as unknown as Progress);
const names = (progress: object) => checklist(progress).steps.map(({ name }) => name);
const keyed = { name: 'first', merchant: 'shop', state: 'open', provisioned: 1 };

test('a step that a control calls for is listed only while that control is on', () => {
  const without = names({ token: true });
  const added = (token: boolean) =>
    names({ token, controls: policyControls }).filter((name) => !without.includes(name));
  expect(added(false)).toEqual(['assignment', 'shift']);
  expect(added(true)).toEqual(['assignment', 'clone', 'shift']);
});

test.each([
  ['keyed a reader', { batch: keyed }, 'merchant'],
  ['decrypted a swipe with no token', { batch: keyed, swipe: true }, 'close'],
  ['closed its batch with no swipe', { batch: { ...keyed, state: 'closed' } }, 'pack'],
])('a room that has %s is not sent back to the steps that it left out', (_, progress, name) => {
  expect(checklist(progress).next?.name).toBe(name);
});

test("another merchant's user does not stand in for the user of the batch's merchant", () => {
  const users = [{ name: 'other-a', state: 'active', roles: ['merchant'], merchant: 'other' }];
  expect(checklist({ batch: keyed, users }).next).toMatchObject({ name: 'merchant', presets: { merchant: 'shop' } });
});
