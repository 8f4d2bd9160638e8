import { createPublicKey } from 'node:crypto';
import { join } from 'node:path';
import { clientOptions } from '../../connection/connect.js';
import { Failure } from '../../io/failure.js';
import { readText } from '../../io/files.js';
import { count, fields, indent, shellWord, table } from '../../io/layout.js';
import { note, show, type Lines } from '../../io/output.js';
import { interrupted, stopped } from '../../io/signals.js';
import { rehearsalNotice } from '../../views/rehearsal.js';
import { rehearsalFolder } from '../folder.js';
import { demoReaders, runLine, type Crew, type ReaderReport } from '../line.js';
import { factoryKey } from '../seed.js';
import { readerTable, summary, troubleIn } from '../views.js';
import { startRehearsal, type Started } from './installation.js';
import { secretsIn } from './secrets.js';
import { backupFile, profile, setUp } from './set-up.js';
import { cast, people, Staff } from './staff.js';

interface Terms {
  folder: string;
  port: number | undefined;
  hsm: boolean;
  readers: number;
  staysUp: boolean;
}

const caFileIn = (folder: string) => join(folder, 'tls', 'ca.pem');

async function gatherStaff({ service, secrets }: Started, folder: string, signal: AbortSignal) {
  const staff = new Staff({ url: service.url, ca: await readText(caFileIn(folder)) }, secrets);
  for (const share of secrets.shares) if (service.status().sealed) await staff.stranger.call('unseal', { share });
  const save = (ready: boolean) => secretsIn(folder).write(() => ({ ...secrets, invitations: undefined, ready }));
  if (secrets.ready) await staff.resume(signal);
  else {
    // This cannot be resumed, so Ctrl-C waits for it.
    await save(false);
    await setUp(staff, folder);
  }
  await save(true);
  return staff;
}

async function workTheLine(staff: Staff, { folder, readers }: Terms, signal: AbortSignal): Promise<ReaderReport[]> {
  if (readers === 0) return [];
  note(
    `Provisioning ${count(readers, 'simulated reader')}: both operators are on shift, and admin-b approves the batch...`,
  );
  const crew: Crew = {
    profile,
    operator: staff.as('operator-a'),
    approver: staff.as('admin-b'),
    gateway: staff.as('merchant-a'),
    station: clientOptions({ ...staff.targetOf('operator-a'), station: staff.secrets.station }),
  };
  const simulated = demoReaders(folder, readers, createPublicKey(await factoryKey(folder)));
  const id = await openShift(staff);
  try {
    return await runLine(crew, simulated, signal);
  } finally {
    await staff.as('operator-b').call('endShift', { id });
  }
}

/** Nobody can be on two shifts, so this first ends any that an earlier start left behind. */
async function openShift(staff: Staff): Promise<string> {
  const admin = staff.as('admin-a');
  for await (const { id } of admin.all('listShifts', { current: 'true' })) await admin.call('endShift', { id });
  const { id } = await staff.as('operator-a').call('openShift', {});
  await staff.as('operator-b').call('joinShift', { id });
  return id;
}

function howToJoin(url: string, folder: string, password: string): Lines {
  const where = folder === join(process.cwd(), rehearsalFolder) ? '' : ` --data-dir ${shellWord(folder)}`;
  return [
    ['', indent(table(people, { 'log in as': (name) => name, role: (name) => cast[name] })), ''],
    fields({
      Console: url,
      Password: password,
      'One-time code': `keyroom demo --code NAME${where}`,
      'Its CA': `${caFileIn(folder)} (a browser will warn that it does not know it)`,
      Backup: `${join(folder, backupFile)}, under the same password`,
      'All secrets': secretsIn(folder).path,
    }),
    ['', 'Use the command line:', `  export KEYROOM_URL=${url} KEYROOM_CA_FILE=${shellWord(caFileIn(folder))}`],
    ['  keyroom login admin-a', '', 'Ctrl-C stops the rehearsal.'],
  ];
}

/** Runs a production installation with every control on, placeholder staff and simulated readers. */
export async function rehearse(terms: Terms, signal: AbortSignal): Promise<void> {
  const { folder, staysUp } = terms;
  note(`Starting a rehearsal in ${folder}...`);
  const started = await startRehearsal(folder, terms.port, terms.hsm);
  const { service, secrets } = started;
  try {
    const staff = await gatherStaff(started, folder, signal);
    if (signal.aborted) throw interrupted();
    const readers = await workTheLine(staff, terms, signal);
    const audit = await staff.as('auditor-a').call('verifyAudit', {});
    const { environment, rehearsal, custody } = service.status();
    const { totals, sentence } = summary(readers, audit);
    const trouble = troubleIn(readers, audit);
    const files = { caFile: caFileIn(folder), secretsFile: secretsIn(folder).path };
    await show({
      json: { ...totals, url: service.url, environment, rehearsal, custody, readers, staff: cast, ...files },
      text: [
        readers.length > 0 && ['', indent(readerTable(readers))],
        ['', sentence, '', rehearsalNotice],
        staysUp && howToJoin(service.url, folder, secrets.password),
      ],
      failure:
        trouble.length > 0
          ? new Failure('demo_incomplete', [...trouble, `To start afresh, remove ${folder}.`].join('\n'))
          : undefined,
    });
    if (staysUp) await stopped(signal);
  } finally {
    await service.close();
  }
}
