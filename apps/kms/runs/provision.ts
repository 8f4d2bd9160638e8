import type { RunResult } from '#api';
import { renderEmv } from '../profiles/document/index.js';
import type { Conversation } from './conversation.js';
import type { Standing } from './ledger/admission.js';
import { overlapped } from './overlap.js';
import type { RunContext, Step, Target } from './run-context.js';
import { ask, exchange, refusal, type Script } from './script.js';
import { caKeys } from './steps/ca-keys.js';
import { rollover, slotKey } from './steps/dukpt.js';
import { applications, emvChecksums, terminalData } from './steps/emv.js';
import { hostKey } from './steps/host-key.js';
import { findHostKey, identify } from './steps/identify.js';
import { confirm, output } from './steps/output.js';
import { session } from './steps/session.js';
import { clock, loyaltyIds, settings } from './steps/settings.js';
import { wallet } from './steps/wallet.js';

/** In order. Each asks the reader and the record where things stand, and changes only what differs. */
export const steps: Step[] = [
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
];

export const arrivalTitle = 'Identify the reader';

/** Makes a reader what the profile says. Every refusal that can be foreseen comes before the first change. */
export function* provision(target: Target): Script<RunResult> {
  const { spec } = target;
  const warnings: string[] = [];
  yield { kind: 'stage', title: arrivalTitle, progress: 0 };
  const reader = yield* identify(warnings);
  const { values, hostKeys } = yield* ask('screen', undefined);
  renderEmv(spec, values);
  yield* findHostKey(reader, [...new Set([...hostKeys, spec.hostKey, ...spec.acceptHostKeys])]);
  const willSign = reader.hostKey !== spec.hostKey;
  const firstProof = reader.status.slots[0] === 'active' ? yield* reader.testSlot(1, { willSign }) : undefined;
  const standing = yield* admit(reader, target, firstProof);

  const run: RunContext = { ...target, reader, standing, values, firstProof, warnings };
  const needed = steps.filter((step) => step.applies(target));
  yield* overlapped(
    needed.map((step, done) => ({
      stage: { title: step.title, progress: (done + 1) / (needed.length + 1) },
      timely: step.timely,
      start: () => step.run(run),
    })),
  );
  const message = `${reader.serial} is provisioned.`;
  return { outcome: 'provisioned', code: 'ok', message, warnings: [...new Set(warnings)] };
}

/**
 * Takes the device over. If another run has it, that run is either dead, because its station or link failed and the
 * reader has moved here, or alive, in which case two readers claim one identity. A short wait tells which.
 */
function* admit(reader: Conversation, { spec, dialect }: Target, proof: RunContext['firstProof']): Script<Standing> {
  const { hostKey, firmware, status } = reader;
  const arrival = { hostKey, firmware, dialect, proof, bdk: spec.dukpt?.slot1, spent: status.slots[0] === 'exhausted' };
  let rivalSeen: string | undefined;
  for (;;) {
    const answer = yield* ask('admit', { ...arrival, rivalSeen });
    if ('standing' in answer) return answer.standing;
    if (rivalSeen !== undefined && answer.rival !== rivalSeen) {
      throw refusal(
        'device_busy',
        `Another station is running a reader that is also ${reader.serial}. Set this one aside.`,
      );
    }
    rivalSeen = answer.rival;
    yield* exchange([], undefined, { pauseMs: 500 });
  }
}
