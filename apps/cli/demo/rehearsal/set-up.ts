import { join } from 'node:path';
import { download } from '../../connection/download.js';
import { newKeyPair } from '../../connection/key-pair.js';
import { writeOutput } from '../../io/files.js';
import { note } from '../../io/output.js';
import { base64, example, factoryKey, merchant } from '../seed.js';
import { cast, people, type Staff } from './staff.js';

/** The name in examples/production-profile.yaml, which also names the keys. */
export const profile = 'vending';
export const backupFile = 'rehearsal.backup';

async function invitePeople(staff: Staff): Promise<void> {
  for (const name of people) {
    const first = staff.secrets.invitations?.find((invited) => invited.name === name);
    if (first) await staff.accept(name, first.invitation);
  }
  await staff.as('admin-a').call('createMerchant', { name: merchant });
  for (const name of people.filter((person) => cast[person] !== 'administrator')) {
    const role = cast[name];
    const asked = await staff
      .as('admin-a')
      .call('createUser', { name, roles: [role], ...(role === 'merchant' && { merchant }) });
    const approved = await staff.approve('admin-b', asked);
    await staff.accept(name, [asked.approval, approved].map(({ result }) => result?.invitation).join(' '));
  }
}

async function makeKeys(staff: Staff, folder: string): Promise<void> {
  const custodian = staff.as('custodian-a');
  const file = base64(await factoryKey(folder));
  for (const ask of [
    () => custodian.call('importKey', { name: 'factory', type: 'host', file }),
    () => custodian.call('generateKey', { name: 'host-a', type: 'host' }),
    () => custodian.call('generateKey', { name: 'bdk-a', type: 'bdk-tdes' }),
    () => custodian.call('assignKey', { name: 'bdk-a', merchant }),
  ]) {
    await staff.approve('custodian-b', await ask());
  }
}

async function copyHostKey(staff: Staff, folder: string): Promise<void> {
  const answer = await staff.as('admin-a').open('backup', { passphrase: staff.secrets.password });
  await writeOutput(join(folder, backupFile), download(answer, 'backup'), { secret: true });
  if ((await staff.stranger.call('status', {})).custody !== 'pkcs11') return;
  const clone = { name: 'host-a', clone: 'none: this is a rehearsal' };
  await staff.approve('custodian-b', await staff.as('custodian-a').call('confirmClone', clone));
}

async function enrolStation(staff: Staff): Promise<void> {
  const asked = await staff.as('admin-a').call('createStation', { name: 'rehearsal-line' });
  await staff.approve('admin-b', asked);
  const { publicKey, privateKey: key } = await newKeyPair();
  const { certificate } = await staff.stranger.call('enrolStation', {
    code: asked.approval.result?.code ?? '',
    publicKey,
  });
  staff.secrets.station = { key, certificate };
}

/** Takes a new installation through the steps of docs/key-room.md, as far as its first batch. */
export async function setUp(staff: Staff, folder: string): Promise<void> {
  note('Inviting the staff: admin-a asks, admin-b approves, and each person sets an authenticator...');
  await invitePeople(staff);
  note('Making the keys: custodian-a asks, and custodian-b approves...');
  await makeKeys(staff, folder);
  note('Taking a backup, before any reader trusts the host key...');
  await copyHostKey(staff, folder);
  note('Applying the profile and enrolling a station: admin-a asks, and admin-b approves...');
  const file = await example('production-profile.yaml');
  const { approval } = await staff.as('admin-a').call('applyProfile', { file });
  if (approval) await staff.approve('admin-b', { approval });
  await enrolStation(staff);
}
