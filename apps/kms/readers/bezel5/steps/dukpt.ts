import { initialKsn } from '#dukpt';
import { commands, type Slot } from '#protocol';
import { failure, refusal, type Script } from '../../../runs/script.js';
import type { KeyProof } from '../dukpt-proofs.js';
import type { OpenedChallenge } from '../operations/host-keys.js';
import { ask } from '../operations/index.js';
import type { Bezel5Step, RunContext, Target } from '../run-context.js';

export const rolloverOf = ({ spec }: Target) => (spec.dukpt?.slot2 ? 2 : 1);

/** The slot that the reader is left on: the first, unless that is spent and stays so. */
export const workingSlot = ({ reader }: RunContext): Slot => (reader.status.slots[0] === 'exhausted' ? 2 : 1);

/** Mode 1 refuses a load of slot 2, so the mode comes first (PM098 pp. 121, 128). */
export const rollover: Bezel5Step = {
  title: 'Set the rollover mode',
  evidence: 'read-back',
  applies: ({ spec }) => spec.dukpt !== undefined,
  *run(run) {
    const { reader } = run;
    const mode = rolloverOf(run);
    if (reader.status.rollover === mode) return;
    yield* ask('beginItem', { item: 'rollover' });
    const willSign = run.recordedState.slots[1]?.bdk !== run.spec.dukpt?.slot1;
    run.firstProof = yield* reader.setRollover(commands.setRollover(mode, run.dialect), { willSign });
    if (reader.status.rollover !== mode) {
      throw failure(
        'rollover_not_set',
        `The reader did not take rollover mode ${mode}. Check the dialect's rolloverValues.`,
      );
    }
    yield* ask('finishItem', { item: 'rollover', digest: String(mode), evidence: 'read-back' });
  },
};

export const slotKey = (slot: Slot): Bezel5Step => ({
  title: `Load DUKPT slot ${slot}`,
  evidence: 'proven',
  applies: ({ spec }) => spec.dukpt?.[`slot${slot}`] !== undefined,
  *run(run) {
    const { reader, recordedState } = run;
    const bdk = run.spec.dukpt?.[`slot${slot}`] ?? '';
    const state = slot === 1 ? reader.status.slots[0] : reader.status.slots[1];
    if (state === 'exhausted' && recordedState.slots[slot]?.bdk === bdk) return keepSpentSlot(run, slot);

    // How an empty slot answers a key test is only inferred, so it gets none.
    const willSign = recordedState.slots[slot]?.bdk !== bdk;
    let arrival = run.firstProof;
    if (slot === 2) arrival = state === 'empty' ? undefined : yield* reader.testSlot(slot, { willSign });
    if (arrival && (yield* proves(run, slot, bdk, arrival))) {
      // The record lacked this key, as after a restore, so it also lacks the session ID that was loaded with it.
      if (willSign) yield* forgetSession(run);
      return;
    }

    yield* ask('beginItem', { item: `slot${slot}` });
    // A reader may lose its session ID with its key; nothing says otherwise.
    yield* forgetSession(run);

    // The host cannot set the KSN, and a key is good only for the KSN that it was derived for (PM098 p. 133).
    let ksn =
      arrival?.ksn ?? recordedState.slots[slot]?.ksn ?? recordedState.slots[1]?.ksn ?? (yield* discoverKsn(run, slot));
    for (let attempt = 1; ; attempt++) {
      const derivedFor = initialKsn(ksn);
      // The next step starts before the proof is in. If there is none, the run ends.
      expectHeld(run, slot, bdk, derivedFor);
      const sign = (trust: OpenedChallenge) => ask('signInitialKey', { trust, slot, bdk, ksn: derivedFor });
      const proof = yield* reader.loadSlot(slot, sign, true);
      if (proof && (yield* proves(run, slot, bdk, proof))) return;
      if (!proof || initialKsn(proof.ksn).equals(derivedFor) || attempt === 2) throw unproven(slot);
      ksn = proof.ksn;
    }
  },
});

function* forgetSession({ recordedState }: RunContext): Script {
  if (recordedState.loaded.session) yield* ask('beginItem', { item: 'session' });
  delete recordedState.loaded.session;
}

function* proves(run: RunContext, slot: Slot, bdk: string, proof: KeyProof): Script<boolean> {
  if (!(yield* ask('checkProof', { slot, bdk, proof, rollover: rolloverOf(run) }))) return false;
  expectHeld(run, slot, bdk, proof.ksn);
  return true;
}

function expectHeld({ recordedState, reader }: RunContext, slot: Slot, bdk: string, ksn: Buffer): void {
  recordedState.slots[slot] = { bdk, ksn };
  reader.status.slots[slot - 1] = 'active';
}

/** An empty slot shows no KSN. A random key makes it show one, so that no real key is issued on a guess. */
function* discoverKsn({ reader }: RunContext, slot: Slot): Script<Buffer> {
  const sign = function* (trust: OpenedChallenge): Script<Buffer> {
    return (yield* ask('signThrowawayKey', { trust, slot })).signature;
  };
  const proof = yield* reader.loadSlot(slot, sign, false);
  if (!proof) throw unproven(slot);
  return proof.ksn;
}

/** The same BDK would give the same key again, so a spent slot stays spent. */
function keepSpentSlot({ reader, spec, recordedState, warnings }: RunContext, slot: Slot): void {
  const reloadsSlot2 = spec.dukpt?.slot2 !== undefined && recordedState.slots[2]?.bdk !== spec.dukpt.slot2;
  if (!reader.status.slots.includes('active') && !reloadsSlot2) {
    throw refusal(
      'keys_exhausted',
      `${reader.serial} has used up its keys. Re-key it with a profile that has other BDKs.`,
    );
  }
  warnings.push(`Slot ${slot} is used up. Only another BDK can refill it.`);
}

const unproven = (slot: Slot) =>
  failure(
    'key_not_proven',
    `Slot ${slot} did not prove the key that it was sent. Run it again, or set the reader aside.`,
  );
