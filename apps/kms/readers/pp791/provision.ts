import type { RunResult } from '#api';
import { commands, readKeyStatus, readProof, readSelfTest, readSerialNumber } from '#pp791';
import { waitForAdmission } from '../../runs/admission.js';
import { acked, exchange, failure, refusal, type Script } from '../../runs/script.js';
import type { Finding } from './admission.js';
import { loadSlot, stages, type PadRun } from './loading.js';
import { ask } from './operations.js';
import { keySetOf, slotsOf, type PadSpec } from './profile.js';

const none = Buffer.alloc(0);

/** Makes a pad what the profile says. A set that proves its key is left alone, so running a pad again loads nothing. */
export function* provision(spec: PadSpec): Script<RunResult> {
  yield { kind: 'stage', ...stages.identify };
  const { serial, identity, holdsLoadingKey } = yield* identify();
  yield* ask('screen', undefined);
  const findings = yield* askForProofs(spec, identity);
  const missingLoadingKey = holdsLoadingKey ? undefined : spec.loadingKey;
  const { held, ownLoadingKey } = yield* waitForAdmission(serial, (rivalSeen) =>
    ask('admit', { findings, missingLoadingKey, rivalSeen }),
  );

  const hasLoadingKey = spec.loadingKey !== undefined || (holdsLoadingKey && ownLoadingKey);
  const run: PadRun = { spec, serial, identity, hasLoadingKey, gaveLoadingKey: false, rangeWarnings: new Map() };
  const sent = new Set<number>();
  // A second round is for a set that lost its key when the loading key went in.
  for (let lacking = findings.filter(({ slot }) => !held.includes(slot)); lacking.length > 0;) {
    for (const { slot, bdk, answer } of lacking) {
      if (sent.has(slot)) {
        const why = answer.ok ? 'its answer is under another key' : answer.meaning;
        throw failure('key_not_proven', `${serial} did not prove the key of slot ${slot}: ${why}. Run it again.`);
      }
      yield* loadSlot(run, { slot, bdk });
      sent.add(slot);
    }
    yield { kind: 'stage', ...stages.prove };
    lacking = [];
    for (const finding of yield* askForProofs(spec, identity)) {
      if (!(yield* ask('checkProof', finding))) lacking.push(finding);
    }
  }

  const warnings = [...run.rangeWarnings.values()].flat();
  if (run.gaveLoadingKey && holdsLoadingKey) {
    warnings.push('The loading key that the pad had was replaced, which erases its other master keys.');
  }
  return { outcome: 'provisioned', code: 'ok', message: `${serial} is provisioned.`, warnings };
}

function* identify() {
  const [identity = none, selfTest = none, status = none] = yield* exchange(
    [commands.serialNumber(), commands.selfTest(), commands.loadingKeyStatus()],
    undefined,
  );
  const printed = readSerialNumber(identity);
  if (printed === undefined) {
    throw refusal('reader_unidentified', 'The pad has no serial number. Set it aside for its maker.');
  }
  const serial = yield* ask('name', { serial: printed });
  const faults = readSelfTest(selfTest);
  if (faults.length > 0) {
    throw refusal('hardware_fault', `${serial} reports a fault: ${faults.join(', ')}. Set it aside for its maker.`);
  }
  return { serial, identity, holdsLoadingKey: readKeyStatus(status) };
}

/** The pad stores which set is selected (p. 259), so set 0 goes last and stays in use. */
function* askForProofs(spec: PadSpec, identity: Buffer): Script<Finding[]> {
  const slots = slotsOf(spec).reverse();
  const questions = slots.flatMap(({ slot }) => [acked(commands.selectKeySet(keySetOf(slot))), commands.proveKey()]);
  const replies = yield* exchange(questions, identity);
  return slots.map((key, at) => ({ ...key, answer: readProof(replies[2 * at + 1] ?? none) })).reverse();
}
