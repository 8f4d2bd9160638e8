import type { Checklist, ChecklistStep, Role } from '#api';
import type { StationRecord } from '../database/entities/station.entity.js';
import { isPast } from '../time.js';
import {
  approval,
  by,
  step,
  twoAdministrators,
  twoCustodians,
  type Action,
  type Progress,
} from './checklist-actions.js';
import { keySteps } from './checklist-keys.js';
import { benchSteps, dockSteps } from './checklist-line.js';

/** The merchant role counts only for the merchant that `start` invites someone for. */
function people(progress: Progress, role: Role, needed: number, title: string, start: Action): ChecklistStep {
  const merchant = start.presets?.merchant ?? null;
  const users = progress.users.filter((user) => user.roles.includes(role) && user.merchant === merchant);
  const invited = users.find((user) => user.state === 'invited' && !isPast(user.invitationExpiresAt));
  const begun = invited
    ? {
        who: 'The person who was invited',
        people: [invited.name],
        commands: [`user activate ${invited.name}`],
        page: '/invitation',
        note: `${invited.name} has yet to accept the invitation. That takes every part of it, and an authenticator app.`,
      }
    : approval(progress, 'user.create', ({ roles }) => Array.isArray(roles) && roles.includes(role));
  return step(role, title, users.filter(({ state }) => state === 'active').length >= needed, start, begun);
}

const invite = (progress: Progress, role: Role, merchant?: string): Action => ({
  ...twoAdministrators(progress),
  commands: [`user create NAME --role ${role}${merchant ? ` --merchant ${merchant}` : ''}`],
  page: '/users',
  button: 'Invite user',
  presets: { roles: role, merchant },
});

function staffSteps(progress: Progress): ChecklistStep[] {
  const recover = {
    ...(progress.token ? twoCustodians(progress) : { who: 'A threshold of share holders', people: [] }),
    commands: ['user recover NAME'],
    note: 'Fewer than two administrators are active, and no invitation is open.',
  };
  return [
    people(progress, 'administrator', 2, 'Activate two administrators', recover),
    people(progress, 'custodian', 2, 'Add two custodians', invite(progress, 'custodian')),
    people(progress, 'operator', 1, 'Add an operator', invite(progress, 'operator')),
    step('first-merchant', 'Add a merchant', progress.merchant !== undefined, {
      ...by(progress, 'An administrator', 'administrator'),
      commands: ['merchant create NAME'],
      page: '/merchants',
      button: 'Add merchant',
    }),
  ];
}

function profileStep(progress: Progress): ChecklistStep {
  const { profile, hostKeys, factoryKey, bdks } = progress;
  const slot1 = bdks.find(({ type }) => type === 'bdk-tdes')?.name;
  const start = {
    ...twoAdministrators(progress),
    commands: ['profile apply FILE'],
    page: '/profiles',
    button: 'Start from the example',
    presets: { name: 'vending', hostKey: hostKeys[0]?.name, acceptHostKeys: factoryKey, slot1 },
    note: 'A profile says which keys and settings a reader gets. The example is examples/production-profile.yaml.',
  };
  return step('profile', 'Apply a profile', profile !== undefined, start, approval(progress, 'profile.apply'));
}

function stationStep(progress: Progress): ChecklistStep {
  const any = (wanted: StationRecord['state']) =>
    progress.stations.some(({ state, expiresAt }) => state === wanted && !isPast(expiresAt));
  const start = {
    ...twoAdministrators(progress),
    commands: ['station create NAME'],
    page: '/stations',
    button: 'Add station',
    note: 'A station is a computer that readers are plugged into. Keep the code that you are shown.',
  };
  const enrol = {
    who: 'Whoever holds the enrolment code',
    people: [],
    commands: ['station enrol'],
    onStation: true,
    note: "On the station, first set KEYROOM_URL to the service's address and KEYROOM_CA_FILE to a copy of its CA file.",
  };
  const begun = any('invited') ? enrol : approval(progress, 'station.create');
  return step('station', 'Enrol a station', any('enrolled'), start, begun);
}

function batchStep(progress: Progress): ChecklistStep {
  const { batch, profile, merchant } = progress;
  const start = {
    ...by(progress, 'An operator; an administrator approves', 'operator'),
    commands: [
      `batch create NAME --profile ${profile ?? 'PROFILE'} --merchant ${merchant ?? 'MERCHANT'} --manifest FILE`,
    ],
    page: '/batches',
    button: 'New batch',
    presets: { profile, merchant },
    note: "Its manifest lists the readers' serials. A text file with one on each line will do.",
  };
  return step('batch', 'Open a batch', batch !== undefined, start, approval(progress, 'batch.open'));
}

function swipeSteps(progress: Progress): ChecklistStep[] {
  const { batch, merchantToken, swipe } = progress;
  const merchant = batch?.merchant ?? progress.merchant ?? 'MERCHANT';
  const own = { ...progress, users: progress.users.filter((user) => user.merchant === merchant) };
  const user = { ...by(own, "The merchant's user", 'merchant'), page: '/tokens' };
  const skip = 'If only your processor will decrypt, close the batch once its readers are keyed, which skips this.';
  return [
    people(progress, 'merchant', 1, "Add the merchant's user", {
      ...invite(progress, 'merchant', merchant),
      note: skip,
    }),
    step('token', "Make a token for the merchant's program", merchantToken, {
      ...user,
      commands: ['token create gateway --role merchant'],
      button: 'New token',
      note: skip,
    }),
    step('swipe', 'Decrypt a swipe', swipe, {
      ...user,
      commands: ['login NAME', 'decrypt PAYLOAD'],
      button: 'Try a swipe',
      note: `Use a test card. ${skip}`,
    }),
  ];
}

/** Once one of these is done, the steps before it are not asked for: the room has shown that it can do without them. */
const milestones = ['reader', 'swipe', 'close', 'ship'];

/** The steps are in an order in which a strict policy refuses none of them. */
export function checklistOf(progress: Progress): Checklist {
  const steps = [
    ...staffSteps(progress),
    ...keySteps(progress),
    profileStep(progress),
    stationStep(progress),
    batchStep(progress),
    ...benchSteps(progress),
    ...swipeSteps(progress),
    ...dockSteps(progress),
  ];
  const reached = steps.findLastIndex(({ name, done }) => done && milestones.includes(name));
  return { steps, next: steps.slice(reached + 1).find(({ done }) => !done) ?? null };
}
