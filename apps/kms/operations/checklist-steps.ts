import type { ApprovalAction, ChecklistStep, HostKeyCopies, PolicyControl, Role } from '#api';
import type { ApprovalRecord } from '../database/entities/approval.entity.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import type { StationRecord } from '../database/entities/station.entity.js';
import type { UserRecord } from '../database/entities/user.entity.js';
import { isPast } from '../time.js';

/** What the installation holds. Keys are active ones, and requests are those that can still be approved. */
export interface Progress {
  controls: readonly PolicyControl[];
  token: boolean;
  users: UserRecord[];
  stations: StationRecord[];
  requests: ApprovalRecord[];
  hostKeys: HostKeyCopies[];
  bdks: KeyRecord[];
  factoryKey: boolean;
  merchant: boolean;
  profile: boolean;
  batch: boolean;
  reader: boolean;
  swipe: boolean;
}

/** What someone can do now about a step. */
type Action = Pick<ChecklistStep, 'who' | 'commands' | 'page' | 'note'>;

const action = (who: string, commands: string[], page: string | null, note: string | null = null): Action => ({
  who,
  commands: commands.map((command) => `keyroom ${command}`),
  page,
  note,
});

/** `begun` replaces `start` while the step is half done. */
function step(name: string, title: string, done: boolean, start: Action, begun?: Action): ChecklistStep {
  return { name, title, done, ...((done ? undefined : begun) ?? start) };
}

const administrators = 'An administrator; another approves';
const custodians = 'A custodian; another approves';

function approval(
  { requests }: Progress,
  wanted: ApprovalAction,
  fits: (content: Record<string, unknown>) => boolean = () => true,
): Action | undefined {
  const request = requests.find((one) => one.state === 'pending' && one.action === wanted && fits({ ...one.content }));
  if (!request) return undefined;
  const { id, approverRole, requestedBy, summary } = request;
  const who = `Any ${approverRole} other than ${requestedBy}`;
  return action(who, [`approval approve ${id}`], `/approvals/${id}`, `Waiting for approval: ${summary}.`);
}

function people(progress: Progress, role: Role, needed: number, title: string, start: Action): ChecklistStep {
  const holders = progress.users.filter(({ roles }) => roles.includes(role));
  const invited = holders.find((user) => user.state === 'invited' && !isPast(user.invitationExpiresAt));
  const begun = invited
    ? action(invited.name, [`user activate ${invited.name}`], '/invitation', 'It takes every part of the invitation.')
    : approval(progress, 'user.create', ({ roles }) => Array.isArray(roles) && roles.includes(role));
  return step(role, title, holders.filter(({ state }) => state === 'active').length >= needed, start, begun);
}

const invite = (options: string) => action(administrators, [`user create NAME --role ${options}`], '/users');

function keySteps(progress: Progress): (ChecklistStep | false)[] {
  const { controls, token, hostKeys, bdks, factoryKey } = progress;
  const newKey = (prefix: string, acceptOnly: boolean) =>
    approval(progress, 'key.create', (key) => String(key.type).startsWith(prefix) && key.acceptOnly === acceptOnly);
  const copied = (kind: 'backup' | 'clone') => hostKeys.length > 0 && hostKeys.every((key) => key[kind]);
  const uncloned = hostKeys.find(({ clone }) => !clone)?.name ?? 'HOST_KEY';
  return [
    step(
      'factory-key',
      'Import the host key that new readers trust',
      factoryKey,
      action(
        custodians,
        ['key import factory --type host --file factory.pem'],
        '/keys',
        "Ask the readers' supplier for it.",
      ),
      newKey('host', true),
    ),
    step(
      'host-key',
      'Generate your own host key',
      hostKeys.length > 0,
      action(custodians, ['key generate host-a --type host'], '/keys'),
      newKey('host', false),
    ),
    step(
      'bdk',
      'Generate or enter a BDK',
      bdks.length > 0,
      action(
        custodians,
        ['key generate bdk-a --type bdk-tdes'],
        '/keys',
        'Add --exportable if a processor will need it: that cannot be changed later. For a BDK in components, open a ceremony.',
      ),
      newKey('bdk', false),
    ),
    controls.includes('bdk-assignment') &&
      step(
        'assignment',
        'Assign the BDK to the merchant',
        bdks.some(({ assignedTo }) => assignedTo?.length),
        action(custodians, ['key assign BDK --merchant MERCHANT'], '/keys'),
        approval(progress, 'key.assign'),
      ),
    step(
      'backup',
      'Back up the host key',
      copied('backup'),
      action(
        'An administrator',
        ['backup --out keyroom.backup'],
        null,
        'A reader whose host key is lost is locked for good.',
      ),
    ),
    token &&
      controls.includes('host-key-backup') &&
      step(
        'clone',
        'Clone the token, and confirm the clone',
        copied('clone'),
        action(
          custodians,
          [`hsm confirm-clone ${uncloned} --clone LABEL`],
          null,
          "Clone it with its maker's tools first.",
        ),
        approval(progress, 'key.confirm-clone'),
      ),
  ];
}

function stationStep(progress: Progress): ChecklistStep {
  const any = (wanted: StationRecord['state']) =>
    progress.stations.some(({ state, expiresAt }) => state === wanted && !isPast(expiresAt));
  return step(
    'station',
    'Enrol a station',
    any('enrolled'),
    action(administrators, ['station create NAME'], '/stations'),
    any('invited')
      ? action('Whoever holds the enrolment code, on the station', ['station enrol'], null)
      : approval(progress, 'station.create'),
  );
}

/** In an order in which a strict policy refuses none of them. */
export function checklistSteps(progress: Progress): ChecklistStep[] {
  const recover = action(
    progress.token ? custodians : 'A threshold of share holders',
    ['user recover NAME'],
    null,
    'Fewer than two administrators are active, and no invitation is open.',
  );
  return [
    people(progress, 'administrator', 2, 'Activate two administrators', recover),
    people(progress, 'custodian', 2, 'Add two custodians', invite('custodian')),
    people(progress, 'operator', 1, 'Add an operator', invite('operator')),
    step(
      'first-merchant',
      'Add a merchant',
      progress.merchant,
      action('An administrator', ['merchant create NAME'], '/merchants'),
    ),
    ...keySteps(progress),
    step(
      'profile',
      'Apply a profile',
      progress.profile,
      action(administrators, ['profile apply FILE'], '/profiles', 'Start from examples/production-profile.yaml.'),
      approval(progress, 'profile.apply'),
    ),
    stationStep(progress),
    step(
      'batch',
      'Open a batch',
      progress.batch,
      action(
        'An operator; an administrator approves',
        ['batch create NAME --profile PROFILE --merchant MERCHANT --manifest FILE'],
        '/batches',
      ),
      approval(progress, 'batch.open'),
    ),
    step(
      'reader',
      'Provision a reader',
      progress.reader,
      action('An operator, on the station', ['login NAME', 'station run --batch BATCH --reader PORT'], null),
    ),
    people(progress, 'merchant', 1, "Add the merchant's user", invite('merchant --merchant MERCHANT')),
    step(
      'swipe',
      'Decrypt a swipe',
      progress.swipe,
      action("The merchant's user", ['login NAME', 'decrypt PAYLOAD'], null, 'Use a test card.'),
    ),
  ].filter((one) => one !== false);
}
