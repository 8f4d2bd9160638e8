import { trailEvents } from '../trail.js';
import { loadKinds } from './events.js';
import { operatorsOf } from './operators.js';

/** Something to count: its name in the singular and plural, and the rows that it is. */
export type Measure = [one: string, many: string, from: string];

interface Control {
  requirements: string;
  asks: string;
  /** Whether the mapping rests on the clause's own text. */
  fromText: boolean;
  feature: string;
  /** Said in place of `feature` in a test installation, where it does not hold. */
  inTest?: string;
  evidence: Measure[];
  /** What an assessor would hold against the control. */
  exceptions?: Measure[];
  /** The evidence is the trail itself, so it must say how far that has been verified. */
  restsOnTrail?: true;
}

const events = (kind: string, more = 'true') => `${trailEvents} e WHERE kind = '${kind}' AND ${more}`;
const inKeyBlock = `(detail::jsonb->>'keyBlock' IS NOT NULL)`;
const compromised = `SELECT key FROM ${events('key.compromised')}`;
const loads = `${trailEvents} e WHERE kind IN (${loadKinds.map((kind) => `'${kind}'`).join()})`;
/** The readers for which the fewest people on record at any one load is such. */
const keyedBy = (fewest: string) =>
  `(SELECT FROM ${loads} GROUP BY device HAVING min(cardinality(${operatorsOf('e')})) ${fewest}) keyed`;
const byTwoPeople = `
  SELECT request_id FROM ${events('approval.granted', 'request_id IS NOT NULL')}
  AND members ->> 'approval' IN (SELECT id::text FROM approvals WHERE decided_by <> requested_by)`;
const completed = (more: string) => `ceremonies WHERE state = 'complete' AND ${more}`;
const components = (more: string) =>
  `ceremonies, jsonb_array_elements(custodians) seat WHERE state = 'complete' AND ${more}`;
const runsRefused = (code: string) => events('run.refused', `detail LIKE '%"code":"${code}"%'`);

export const mapping: Control[] = [
  {
    requirements: '8-1, 8-2, 21-2',
    asks: 'A key is conveyed under another key or in full-length parts, and no one person can rebuild it.',
    fromText: true,
    feature:
      'Ceremonies give each custodian one component, and record witnesses, bags and safes. Keys also arrive in key blocks.',
    evidence: [
      ['key formed from components', 'keys formed from components', `keys WHERE origin = 'components'`],
      ['ceremony completed with a witness', 'ceremonies completed with a witness', completed('witnesses IS NOT NULL')],
      [
        'component or share with its bag and safe',
        'components and shares with their bags and safes',
        components(`seat -> 'storage' IS NOT NULL`),
      ],
      ['key received in a key block', 'keys received in key blocks', `keys WHERE origin = 'key-block'`],
    ],
    exceptions: [
      ['key imported in clear', 'keys imported in clear', `keys WHERE origin = 'clear'`],
      ['ceremony completed with no witness', 'ceremonies completed with no witness', completed('witnesses IS NULL')],
      [
        'component or share with no bag and safe',
        'components and shares with no bag and safe',
        components(`seat -> 'storage' IS NULL`),
      ],
      [
        'key with two of its components in one safe',
        'keys with two of their components in one safe',
        `(SELECT DISTINCT id FROM ${components(`seat -> 'storage' IS NOT NULL`)}
          GROUP BY id, lower(seat #>> '{storage,safe}') HAVING count(*) > 1) together`,
      ],
      [
        'master key kept whole in a file or a setting',
        'master keys kept whole',
        `installation WHERE custody = 'software' AND shares IS NULL`,
      ],
    ],
  },
  {
    requirements: '9-2',
    asks: 'If one component may have been seen, the whole set is given up.',
    fromText: true,
    feature: 'Aborting a ceremony erases its components and records the reason.',
    evidence: [['ceremony aborted', 'ceremonies aborted', `ceremonies WHERE state = 'aborted'`]],
  },
  {
    requirements: '12, 15',
    asks: 'It takes two people to load a key, and a check value confirms the result.',
    fromText: false,
    feature:
      'A second person approves each key and each batch. A shift puts two people on each load; the policy can require one. Components and keys have check values.',
    inTest: 'A test installation lets one person create a key and key readers. Components and keys have check values.',
    evidence: [
      [
        'key created by two or more people',
        'keys created by two or more people',
        `keys WHERE created_by <> ANY(approved_by)`,
      ],
      ['reader keyed with two people at the station', 'readers keyed with two people at the station', keyedBy('> 1')],
      ['component entered', 'components entered', events('ceremony.component-entered')],
    ],
    exceptions: [
      ['key created by one person', 'keys created by one person', `keys WHERE approved_by = ARRAY[created_by]`],
      [
        'reader keyed by one operator, with no second person on record at the station',
        'readers keyed by one operator, with no second person on record at the station',
        keyedBy('= 1'),
      ],
      [
        'request approved by the person who made it',
        'requests approved by the people who made them',
        `approvals WHERE state = 'approved' AND decided_by = requested_by`,
      ],
    ],
  },
  {
    requirements: '17, 19',
    asks: 'Default keys are not used, a key serves one purpose, and test keys stay out of production.',
    fromText: false,
    feature: 'Each key has one type. The environment is fixed, and production refuses published test keys.',
    inTest: 'Each key has one type. This is a test installation, so it accepts published test keys.',
    evidence: [
      [
        'key that has one type and one name',
        'keys that have one type and one name',
        '(SELECT FROM keys GROUP BY fingerprint HAVING count(*) = 1) sole',
      ],
    ],
    exceptions: [
      [
        'key held in a test installation',
        'keys held in a test installation',
        `keys, installation WHERE environment = 'test'`,
      ],
      [
        'key on record under several names',
        'keys on record under several names',
        '(SELECT FROM keys GROUP BY fingerprint HAVING count(*) > 1) twins',
      ],
      [
        'device that still trusts a factory key',
        'devices that still trust a factory key',
        `devices JOIN keys ON name = host_key WHERE accept_only AND devices.state <> 'retired'`,
      ],
    ],
  },
  {
    requirements: '18-3',
    asks: 'An encrypted key carries its permitted use with it, in a key block.',
    fromText: true,
    feature: 'Import and export use TR-31. A stored key is authenticated with its name, type and environment.',
    evidence: [
      ['key received in a key block', 'keys received in key blocks', `keys WHERE origin = 'key-block'`],
      ['key exported in a key block', 'keys exported in key blocks', events('key.exported')],
      ['initial key exported in a key block', 'initial keys exported in key blocks', events('device.key-exported')],
      [
        'initial key sent to a PIN pad in a key block',
        'initial keys sent to PIN pads in key blocks',
        events('device.key-issued', inKeyBlock),
      ],
    ],
    exceptions: [
      [
        'loading key sent to a PIN pad in clear',
        'loading keys sent to PIN pads in clear',
        events('device.loading-key-sent'),
      ],
      [
        "initial key sent in the Bezel5's own format",
        "initial keys sent in the Bezel5's own format",
        events('device.key-issued', `NOT ${inKeyBlock}`),
      ],
    ],
  },
  {
    requirements: '20-1',
    asks: 'No two devices share a key. An assessor compares check values to see this.',
    fromText: true,
    feature: "The database allows an initial key one slot of one device, and keeps the key's check value.",
    evidence: [
      ['initial key on record with its check value', 'initial keys on record with their check values', 'injections'],
      [
        'initial key proven by its reader',
        'initial keys proven by their readers',
        'injections WHERE proven_at IS NOT NULL',
      ],
    ],
    exceptions: [
      [
        'initial key given out twice',
        'initial keys given out twice',
        '(SELECT FROM injections GROUP BY initial_ksn, key_fingerprint HAVING count(*) > 1) repeated',
      ],
      [
        'device in rollover mode 1, which repeats its keys',
        'devices in rollover mode 1, which repeats their keys',
        `devices WHERE rollover = 1 AND state <> 'retired'`,
      ],
    ],
  },
  {
    requirements: '22-1',
    asks: 'When a key is compromised, it and every key derived from it go out of use.',
    fromText: true,
    feature: 'A key can be suspended, or marked compromised. A report lists the devices that it reached.',
    evidence: [
      ['key declared compromised', 'keys declared compromised', events('key.compromised')],
      ['key suspended now', 'keys suspended now', `keys WHERE state = 'suspended'`],
    ],
    exceptions: [
      [
        'device that still has a compromised DUKPT or host key',
        'devices that still have a compromised DUKPT or host key',
        `(SELECT serial FROM devices WHERE host_key IN (${compromised})
          UNION SELECT device FROM injections WHERE state IN ('issued', 'proven', 'exported') AND key IN (${compromised})
         ) exposed JOIN devices USING (serial) WHERE state <> 'retired'`,
      ],
    ],
  },
  {
    requirements: '24, 26',
    asks: 'There is a log of who handled keys, and of their destruction.',
    fromText: false,
    feature: 'Destroying a key erases its material and keeps its record. The trail is chained and signed.',
    restsOnTrail: true,
    evidence: [
      ['key destroyed', 'keys destroyed', `keys WHERE state = 'destroyed' AND material IS NULL`],
      [
        'key or ceremony event',
        'key and ceremony events',
        `${trailEvents} e WHERE kind LIKE 'key.%' OR kind LIKE 'ceremony.%'`,
      ],
    ],
    exceptions: [
      [
        'failed verification of the trail',
        'failed verifications of the trail',
        events('audit.verified', `outcome <> 'ok'`),
      ],
    ],
  },
  {
    requirements: '30-1',
    asks: 'Each device can be accounted for, from arrival to retirement.',
    fromText: true,
    feature:
      'A device has a state and a timeline from its first run. Staff can record its receipt, carton, shipment, deployment, return, loss and destruction.',
    evidence: [
      ['device on record', 'devices on record', 'devices'],
      ['quarantined', 'quarantined', `devices WHERE state = 'quarantined'`],
      ['retired', 'retired', `devices WHERE state = 'retired'`],
      ['reader with a chain of custody', 'readers with a chain of custody', 'whereabouts'],
      ['release from quarantine', 'releases from quarantine', events('device.released')],
    ],
    exceptions: [
      [
        'release from quarantine by one person',
        'releases from quarantine by one person',
        events('device.released', `coalesce(request_id, '') NOT IN (${byTwoPeople})`),
      ],
    ],
  },
  {
    requirements: '30-3',
    asks: 'Only devices on a list approved in advance are keyed, and afterwards every one is accounted for.',
    fromText: true,
    feature: 'A batch has an approved manifest, turns other devices away, and is reconciled.',
    inTest: 'A batch has an approved manifest and is reconciled. A test installation also keys readers with no batch.',
    evidence: [
      ['batch approved', 'batches approved', 'batches WHERE approved_by IS NOT NULL'],
      ['closed', 'closed', `batches WHERE state = 'closed'`],
      ['run refused as unlisted', 'runs refused as unlisted', runsRefused('not_in_batch')],
    ],
    exceptions: [
      [
        'reader missing from a closed batch and unaccounted for',
        'readers missing from closed batches and unaccounted for',
        `batch_lines l JOIN batches b ON b.name = l.batch
         WHERE b.state = 'closed' AND l.state IN ('never-seen', 'failed') AND l.answer IS NULL`,
      ],
      ['batch approved by its author', 'batches approved by their authors', 'batches WHERE approved_by = created_by'],
      [
        'run outside any batch',
        'runs outside any batch',
        events('run.started', `batch IS NULL AND detail LIKE '%"purpose":"provision"%'`),
      ],
    ],
  },
];
