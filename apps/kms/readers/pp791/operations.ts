import type { PadCommand } from '#pp791';
import type { Pp791Keys } from '../../custody/pp791-keys.js';
import { allocateKsns, warningsFor } from '../../devices/ksn-allocation.js';
import { classicStart } from '../../devices/ksn-numbers.js';
import { requireActive } from '../../keys/keys.js';
import { screenReader } from '../../runs/admission.js';
import { claimInitialKsn, recordInitialKey } from '../../runs/initial-keys.js';
import { commonOperations } from '../../runs/operations.js';
import type { RunTransaction } from '../../runs/run-transaction.js';
import { askerFor, failure } from '../../runs/script.js';
import { admit, checkProof, type Finding, type PadArrival } from './admission.js';
import { keySetOf, modelName, type SlotKey } from './profile.js';

type Load = SlotKey & { loadingKey: string | undefined };

/** The key is stored first, since the pad may take it without the answer getting back. */
function newLoadingKey(tx: RunTransaction, keys: Pp791Keys): { command: PadCommand; kcv: string } {
  const { command, encrypted, kcv } = keys.newLoadingKey(tx.serial);
  tx.update({ loadingKey: encrypted });
  tx.record('device.loading-key-sent', { loadingKeyKcv: kcv });
  return { command, kcv };
}

/** Each call spends a new number: a pad that took an earlier block would restart its counter on seeing that KSN again. */
async function issueInitialKey(tx: RunTransaction, keys: Pp791Keys, { slot, bdk: name, loadingKey }: Load) {
  const { serial, merchant, loadingKey: encrypted } = tx.ownDevice;
  const bdk = requireActive(await tx.key(name), 'bdk-tdes');
  const shared = loadingKey === undefined ? undefined : requireActive(await tx.key(loadingKey), 'kek-tdes');
  const under = shared ?? (encrypted && { serial, encrypted });
  if (!under) throw failure('run_superseded', `${serial} has no loading key on record. Run it again.`);

  // Whether the pad takes a KSN of another layout is unknown.
  const [allocated = ''] = await allocateKsns(tx.change, { bdk, merchant, count: 1, start: classicStart });
  const initialKsn = Buffer.from(allocated, 'hex');
  await claimInitialKsn(tx, bdk, initialKsn);
  const { command, kcv } = await keys.wrapInitialKey(keySetOf(slot), bdk, initialKsn, under);
  await recordInitialKey(tx, {
    slot,
    bdk,
    initialKsn,
    kcv,
    state: 'issued',
    keyBlock: shared?.name ?? 'its own loading key',
  });
  return { command, warnings: await warningsFor(tx.change.db, name, merchant) };
}

/** For a command that goes out again after a wait, during which a key may have been withdrawn. */
async function confirmKeys({ run: { request }, services, change, merchant }: RunTransaction): Promise<void> {
  if (request.purpose !== 'provision') return;
  await services.profiles.requireRunnable(change.db, request.profile);
  await services.profiles.requireAssignedTo(change.db, request.profile, merchant ?? '');
}

/** All that a pad's script may ask of the database and of custody. */
export function padOperations(tx: RunTransaction, keys: Pp791Keys) {
  return {
    ...commonOperations(tx),
    screen: async () => void (await screenReader(tx, modelName)),
    admit: (arrival: PadArrival) => admit(tx, arrival),
    checkProof: (finding: Finding) => checkProof(tx, finding),
    newLoadingKey: () => newLoadingKey(tx, keys),
    issueInitialKey: (load: Load) => issueInitialKey(tx, keys, load),
    confirmKeys: () => confirmKeys(tx),
  };
}

export const ask = askerFor<ReturnType<typeof padOperations>>();
