import type { ApprovalAction, ChecklistStep, HostKeyCopies, PolicyControl, Role } from '#api';
import { shortNameOf } from '../approvals/short-names.js';
import type { ApprovalRecord } from '../database/entities/approval.entity.js';
import type { BatchRecord } from '../database/entities/batch.entity.js';
import type { CartonRecord } from '../database/entities/carton.entity.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import type { ShiftRecord } from '../database/entities/shift.entity.js';
import type { StationRecord } from '../database/entities/station.entity.js';
import type { UserRecord } from '../database/entities/user.entity.js';

/** What the installation holds. Keys are active ones, and requests are those that can still be approved. */
export interface Progress {
  controls: readonly PolicyControl[];
  token: boolean;
  users: UserRecord[];
  stations: StationRecord[];
  requests: ApprovalRecord[];
  hostKeys: HostKeyCopies[];
  bdks: KeyRecord[];
  /** The names of the first of each, if there is one. */
  factoryKey?: string;
  merchant?: string;
  profile?: string;
  /** The first batch that keyed a reader, or else the oldest open one. */
  batch?: BatchRecord;
  /** Those that have not ended. */
  shifts: ShiftRecord[];
  /** The first that was shipped, or else the oldest that is packed. */
  carton?: CartonRecord;
  merchantToken: boolean;
  swipe: boolean;
  processorFile: boolean;
}

/** What someone can do now about a step. `button` is the title of a button on the console's page. */
export interface Action extends Partial<Pick<ChecklistStep, 'page' | 'button' | 'note' | 'onStation'>> {
  who: string;
  people: string[];
  commands: string[];
  presets?: Record<string, string | undefined>;
}

/** `begun` replaces `start` while the step is half done. */
export function step(name: string, title: string, done: boolean, start: Action, begun?: Action): ChecklistStep {
  const { commands, presets = {}, ...action } = (done ? undefined : begun) ?? start;
  return {
    name,
    title,
    done,
    page: null,
    button: null,
    note: null,
    onStation: false,
    ...action,
    commands: commands.map((command) => `keyroom ${command}`),
    presets: Object.fromEntries(Object.entries(presets).flatMap(([field, value]) => (value ? [[field, value]] : []))),
  };
}

/** The active people who have any of these roles. */
export const holders = ({ users }: Progress, ...wanted: Role[]) =>
  users
    .filter(({ state, roles }) => state === 'active' && wanted.some((role) => roles.includes(role)))
    .map(({ name }) => name);

export const by = (progress: Progress, who: string, ...roles: Role[]) => ({ who, people: holders(progress, ...roles) });
export const twoAdministrators = (progress: Progress) =>
  by(progress, 'An administrator; another approves', 'administrator');
export const twoCustodians = (progress: Progress) => by(progress, 'A custodian; another approves', 'custodian');

export function approval(
  progress: Progress,
  wanted: ApprovalAction,
  fits: (content: Record<string, unknown>) => boolean = () => true,
): Action | undefined {
  const request = progress.requests.find(
    (one) => one.state === 'pending' && one.action === wanted && fits({ ...one.content }),
  );
  if (!request) return undefined;
  const { approverRole, requestedBy, summary } = request;
  const name = shortNameOf(request);
  return {
    who: `Any ${approverRole} other than ${requestedBy}`,
    people: holders(progress, approverRole).filter((name) => name !== requestedBy),
    commands: [`approval approve ${name}`],
    page: `/approvals/${name}`,
    button: 'Review the request',
    note: `The request ${name} waits for approval: ${summary}.`,
  };
}
