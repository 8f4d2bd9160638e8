import type { RunResult } from '#api';
import { waitForAdmission } from '../../runs/admission.js';
import { runSteps } from '../../runs/provisioning-step.js';
import type { Script } from '../../runs/script.js';
import { requireFit } from './frame-limit.js';
import type { IdentifiedReader } from './identified-reader.js';
import type { RecordedState } from './operations/admission.js';
import { ask } from './operations/index.js';
import { renderEmv } from './profile/emv/render.js';
import { isAck } from './replies.js';
import type { Bezel5Step, RunContext, Target } from './run-context.js';
import { caKeys } from './steps/ca-keys.js';
import { rollover, slotKey } from './steps/dukpt.js';
import { applications, emvChecksums, terminalData } from './steps/emv.js';
import { hostKey } from './steps/host-key.js';
import { findHostKey, identify } from './steps/identify.js';
import { confirm, output } from './steps/output.js';
import { session } from './steps/session.js';
import { clock, loyaltyIds, settings } from './steps/settings.js';
import { testCard } from './steps/test-card.js';
import { wallet } from './steps/wallet.js';

/** In order. Each asks the reader and the record where things stand, and changes only what differs. */
export const steps: Bezel5Step[] = [
  hostKey,
  rollover,
  slotKey(1),
  slotKey(2),
  output,
  session,
  wallet,
  terminalData,
  applications,
  caKeys,
  emvChecksums,
  settings,
  loyaltyIds,
  clock,
  confirm,
  testCard,
];

/** Makes a reader what the profile says. Every refusal that can be foreseen comes before the first change. */
export function* provision(target: Target): Script<RunResult> {
  const { spec } = target;
  const warnings: string[] = [];
  yield { kind: 'stage', title: 'Identify the reader', progress: 0 };
  const reader = yield* identify(warnings);
  const { values, hostKeys, maxFrameBytes } = yield* ask('screen', undefined);
  requireFit(target, renderEmv(spec, values), maxFrameBytes);
  yield* findHostKey(reader, [...new Set([...hostKeys, spec.hostKey, ...spec.acceptHostKeys])]);
  const willSign = reader.hostKey !== spec.hostKey;
  const firstProof = reader.status.slots[0] === 'active' ? yield* reader.testSlot(1, { willSign }) : undefined;
  const recordedState = yield* admit(reader, target, firstProof);

  const run: RunContext = { ...target, reader, recordedState, values, firstProof, warnings };
  yield* runSteps(steps, run, isAck);
  const message = `${reader.serial} is provisioned.`;
  return { outcome: 'provisioned', code: 'ok', message, warnings: [...new Set(warnings)] };
}

function* admit(
  reader: IdentifiedReader,
  { spec, dialect }: Target,
  proof: RunContext['firstProof'],
): Script<RecordedState> {
  const { hostKey, firmware, status } = reader;
  const arrival = { hostKey, firmware, dialect, proof, bdk: spec.dukpt?.slot1, spent: status.slots[0] === 'exhausted' };
  const admitted = yield* waitForAdmission(reader.serial, (rivalSeen) => ask('admit', { ...arrival, rivalSeen }));
  return admitted.standing;
}
