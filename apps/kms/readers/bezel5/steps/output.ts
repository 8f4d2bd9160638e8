import { commands, readSecurityStatus, type Command, type Output } from '#protocol';
import { failure, optional, type Script } from '../../../runs/script.js';
import type { IdentifiedReader } from '../identified-reader.js';
import type { OpenedChallenge } from '../operations/host-keys.js';
import { ask } from '../operations/index.js';
import { isAck } from '../replies.js';
import type { Bezel5Step } from '../run-context.js';
import { rolloverOf, workingSlot } from './dukpt.js';

/** PM098 pp. 134, 144. */
export function setOutput(reader: IdentifiedReader, output: Output): Script {
  const sign = function* (trust: OpenedChallenge): Script<Command[]> {
    return [commands.setOutput(yield* ask('signOutput', { trust, output }))];
  };
  return reader.sendSigned(sign, { closing: true });
}

/** How the unsigned `EG` and `90 12` interact is unknown, so the reader may refuse this, or change its output for it. */
export const encryptionOn = () => optional(commands.setting('encryptedOutput', true));

/** `EG 00` cannot be read back and may let cards out in clear, so every run undoes it (PM098 p. 78). */
export const output: Bezel5Step = {
  title: 'Choose the output',
  evidence: 'acknowledged',
  applies: () => true,
  *run({ reader, spec, warnings }) {
    const encrypt = spec.output === 'clear' ? [] : [encryptionOn()];
    const willSign = reader.status.output !== spec.output;
    const replies = yield* reader.trySend([...encrypt, commands.securityStatus()], { willSign });
    reader.status.output = readSecurityStatus(replies.at(-1) ?? Buffer.alloc(0)).output;
    if (reader.status.output !== spec.output) {
      yield* ask('beginItem', { item: 'output' });
      yield* setOutput(reader, spec.output);
    }
    if (encrypt.length === 0 || isAck(replies[0]) || isAck((yield* reader.finish(...encrypt))[0])) return;
    warnings.push('The reader did not acknowledge EG 01. Swipe a test card, and check that its output is encrypted.');
  },
};

/** The last word is the reader's own (PM098 pp. 130-131). */
export const confirm: Bezel5Step = {
  title: "Confirm the reader's state",
  evidence: 'read-back',
  applies: () => true,
  *run(run) {
    const { reader, spec, recordedState } = run;
    const slot = workingSlot(run);
    const select = spec.dukpt ? reader.select(slot) : [];
    const status = readSecurityStatus(yield* reader.read(...select, commands.securityStatus()));
    const faults = [
      status.output !== spec.output && `its output is ${status.output}`,
      spec.dukpt && status.rollover !== rolloverOf(run) && `its rollover mode is ${status.rollover}`,
      spec.dukpt && status.slot !== slot && `slot ${status.slot} is selected`,
      spec.dukpt && status.slots[slot - 1] !== 'active' && `slot ${slot} is not active`,
    ].filter(Boolean);
    if (faults.length > 0)
      throw failure('state_not_confirmed', `After the run, ${faults.join(' and ')}. Run it again.`);
    if (recordedState.loaded.output !== spec.output || reader.status.output !== spec.output) {
      yield* ask('finishItem', { item: 'output', digest: spec.output, evidence: 'read-back' });
    }
  },
};
