import { commands, type Command, type Dialect } from '#protocol';
import { failure, type Script } from '../../../runs/script.js';
import type { IdentifiedReader } from '../identified-reader.js';
import type { OpenedChallenge } from '../operations/host-keys.js';
import { ask } from '../operations/index.js';
import type { Bezel5Step } from '../run-context.js';

/** Sends `I2`, and says whether a fresh challenge then opens under the new key (PM098 pp. 140-142). */
export function* replaceHostKey(reader: IdentifiedReader, next: string, dialect: Dialect): Script<boolean> {
  const previous = reader.hostKey;
  const sign = function* (trust: OpenedChallenge): Script<Command[]> {
    return commands.replaceHostKey(yield* ask('signHostKey', { trust, next }), dialect);
  };
  const trust = yield* reader.challengeAfter(sign, [next, previous]);
  if (!trust) {
    throw failure(
      'host_key_lost',
      `${reader.serial} trusts neither ${next} nor ${previous}. Stop the line and run it again.`,
    );
  }
  reader.hostKey = trust.hostKey;
  return trust.hostKey === next;
}

export const hostKey: Bezel5Step = {
  title: 'Replace the host key',
  evidence: 'proven',
  applies: () => true,
  *run({ reader, spec, dialect }) {
    if (reader.hostKey === spec.hostKey) return;
    if (!(yield* replaceHostKey(reader, spec.hostKey, dialect))) {
      throw failure(
        'host_key_not_replaced',
        `${reader.serial} still trusts ${reader.hostKey}. Check the dialect's hostKeyMessages with \`keyroom station qualify\`.`,
      );
    }
    yield* ask('recordHostKey', spec.hostKey);
  },
};
