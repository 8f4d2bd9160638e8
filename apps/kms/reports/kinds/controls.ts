import { policyControls, policyDescriptions } from '#api';
import { custodyFacts } from '../custody.js';
import { column, counted, fact, listed, type Content, type Table } from '../document.js';
import type { Room } from '../room.js';
import type { Snapshot } from '../snapshot.js';
import { trailEvents, verificationReach, type Reach } from '../trail.js';
import { mapping, type Measure } from './control-mapping.js';
import { loadKinds } from './events.js';
import { exportsTable } from './key-exports.js';
import { loadsAlone, operatorsOf } from './operators.js';

const limits = [
  'This report is not a certification or an assessment. Software alone meets no requirement: rooms, people, ' +
    'procedures and hardware are outside what Keyroom can see. It shows which records may support each control.',
  'The requirements are paraphrased. Where "Basis" says "secondary", the wording comes from accounts of the standard ' +
    'and not from its text. Check each against the standard itself.',
  "The Bezel5 does not accept key blocks. Keys reach it only in its maker's signed format.",
  loadsAlone,
  "With either kind of custody, some keys are in clear in the service's memory. PCI PIN restricts this, and PCI P2PE " +
    'forbids it.',
];

export async function controls(snapshot: Snapshot, room: Room): Promise<Content> {
  const reach = await verificationReach(snapshot);
  const rows = await controlRows(snapshot, room, reach);
  const { rotatedAt } = await snapshot.one<{ rotatedAt: Date | null }>(
    `SELECT max(time) AS "rotatedAt" FROM ${trailEvents} e WHERE kind = 'custody.master-key-rotated'`,
  );
  const off = policyControls.filter((control) => !room.controlsOn.includes(control));
  const recoveries = await recoveriesTable(snapshot);
  return {
    title: 'Controls and their evidence',
    facts: [
      fact('standard', 'Standard', 'PCI PIN Security v3.1'),
      fact('certification', 'Certification', 'None is claimed. See the notes.'),
      ...custodyFacts(room.custody),
      fact('masterKeyRotated', 'Master key ever rotated', rotatedAt !== null),
      fact('masterKeyRotatedAt', 'Master key last rotated', rotatedAt),
      fact('policyOff', 'Policy controls that are off', off),
      fact('recoveries', 'Recoveries', recoveries.count),
      fact('withEvidence', 'Controls with evidence', rows.filter(({ hasEvidence }) => hasEvidence).length),
      fact('withExceptions', 'With exceptions', rows.filter(({ exceptions }) => exceptions).length),
      fact('withoutEvidence', 'Without evidence', rows.filter(({ hasEvidence }) => !hasEvidence).length),
      fact('trailVerifiedAt', 'Trail last verified', reach.time),
      fact('trailVerifiedEvents', 'Verified up to event', reach.events),
      fact('trailSound', 'That verification passed', reach.sound),
      fact('trailUnverifiedEvents', 'Later events, not verified', reach.later),
    ],
    tables: [
      {
        name: 'controls',
        title: 'Controls',
        empty: 'None.',
        columns: [
          column('requirements', 'Requirement', 64),
          column('asks', 'What it asks', 160),
          column('basis', 'Basis', 48),
          column('feature', 'What Keyroom does', 168),
          column('evidence', 'Evidence in this database', 170),
          column('exceptions', 'Exceptions', 160),
        ],
        ...listed(rows),
      },
      policyTable(room),
      await exportsTable(snapshot),
      await operatorsTable(snapshot),
      recoveries,
    ],
    notes: [...limits, ...room.custody.caveats],
  };
}

async function controlRows(snapshot: Snapshot, { environment }: Room, reach: Reach) {
  const rows = [];
  for (const { requirements, asks, fromText, feature, inTest, restsOnTrail, ...control } of mapping) {
    const evidence = await found(snapshot, control.evidence);
    const exceptions = await found(snapshot, control.exceptions);
    if (restsOnTrail) {
      if (reach.sound) evidence.push(`the first ${counted(reach.events, 'event')} of the trail verified`);
      if (reach.later > 0) exceptions.push(`${counted(reach.later, 'event')} not verified`);
    }
    rows.push({
      requirements,
      asks,
      feature: environment === 'test' ? (inTest ?? feature) : feature,
      basis: fromText ? 'text' : 'secondary',
      hasEvidence: evidence.length > 0,
      evidence: evidence.length > 0 ? `${evidence.join('; ')}.` : 'None in this installation.',
      exceptions: exceptions.length > 0 ? `${exceptions.join('; ')}.` : null,
    });
  }
  return rows;
}

/** What there is some of. */
async function found(snapshot: Snapshot, measures: Measure[] = []): Promise<string[]> {
  const phrases = [];
  for (const [one, many, from] of measures) {
    const { count } = await snapshot.one<{ count: number }>(`SELECT count(*)::float8 FROM ${from}`);
    if (count > 0) phrases.push(counted(count, one, many));
  }
  return phrases;
}

function policyTable({ controlsOn }: Room): Table {
  const rows = policyControls.map((control) => ({
    control,
    state: controlsOn.includes(control) ? 'on' : 'off',
    description: policyDescriptions[control],
  }));
  return {
    name: 'policy',
    title: "The room's policy",
    empty: 'None.',
    columns: [
      column('control', 'Control', 3),
      column('state', 'State', 1),
      column('description', 'While it is on', 11),
    ],
    ...listed(rows),
  };
}

async function operatorsTable(snapshot: Snapshot): Promise<Table> {
  return {
    name: 'operators',
    title: 'Who keyed the readers',
    empty: 'No key has been sent to a reader.',
    columns: [
      column('operator', 'Operator', 3, 'people'),
      column('readers', 'Readers', 1),
      column('firstAt', 'First load', 2),
      column('lastAt', 'Last load', 2),
    ],
    ...(await snapshot.rows(
      `SELECT operator, count(DISTINCT device)::integer AS readers, min(time) AS "firstAt", max(time) AS "lastAt"
       FROM ${trailEvents} e, unnest(${operatorsOf('e')}) operator
       WHERE kind = ANY($1) GROUP BY operator ORDER BY operator`,
      [loadKinds],
    )),
  };
}

async function recoveriesTable(snapshot: Snapshot): Promise<Table> {
  return {
    name: 'recoveries',
    title: 'Administrators invited by recovery',
    empty: 'None.',
    columns: [
      column('user', 'Administrator', 3, 'people'),
      column('shares', 'Shares given', 2),
      column('custodians', 'Custodians', 3, 'people'),
      column('time', 'Time', 2),
      column('event', 'Event', 1),
    ],
    ...(await snapshot.rows(
      `SELECT members ->> 'user' AS "user", time, seq::float8 AS event,
              ARRAY(SELECT json_array_elements_text(members -> 'shares')) AS shares,
              ARRAY(SELECT json_array_elements_text(members -> 'custodians')) AS custodians
       FROM ${trailEvents} e WHERE kind = 'user.recovered' ORDER BY seq`,
    )),
  };
}
