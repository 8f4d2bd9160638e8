import type { CaKey } from '#card';
import { commands, emvLimits, listsOnly, type Command, type Dialect } from '#protocol';
import { holds, loading } from '../../../runs/provisioning-step.js';
import { failure, optional, unbroken, type ReaderCommand, type Script } from '../../../runs/script.js';
import type { IdentifiedReader } from '../identified-reader.js';
import { isAck } from '../replies.js';
import type { Bezel5Step, RunContext } from '../run-context.js';
import { hasDrifted } from './emv.js';

/** PM098 pp. 58-59, 75. Without `CK 00` the reader goes on using its test keys, so that is sent on every run. */
export const caKeys: Bezel5Step = {
  title: 'Load the CA keys',
  evidence: 'acknowledged',
  applies: ({ caKeys }) => caKeys.length > 0,
  *run(run) {
    const checksums = run.caKeys.map(({ checksum }) => checksum).sort();
    if (holds(run, 'ca-keys', checksums) && !(yield* hasDrifted(run, 'caKeys'))) {
      yield* run.reader.finishAcked(commands.useCaKeys('loaded'));
    } else yield* loading('ca-keys', checksums, 'acknowledged', load(run));
  },
};

/** The erase is a last resort: it goes only to a reader that holds other keys too, or does not show what it holds. */
function* load({ reader, caKeys, dialect, warnings }: RunContext): Script {
  const loads = (entries: number): ReaderCommand[] => [
    ...Array.from({ length: entries }, (_, at) => caKeys[at % caKeys.length]).flatMap((key, at) =>
      key ? unbroken(loadCaKey(at + 1, key, dialect)) : [],
    ),
    commands.useCaKeys('loaded'),
  ];
  // T03 names no entry, so it can neither replace an old key nor be sure of room beside it.
  const namesEntries = dialect.caKeyLoad === 'I1';
  if (namesEntries) {
    const replies = yield* reader.finish(...loads(caKeys.length), optional(commands.caKeyEntries()));
    if (replies.slice(0, -1).every(isAck) && listsOnly(replies.at(-1), caKeys)) return;
  }

  const erased = dialect.caKeyRemoval === 'erase' && (yield* eraseCaKeys(reader));
  if (!erased && !namesEntries) warnings.push('CA keys that the reader held before could not be removed.');
  // Without an erase, stale keys go by writing every entry, with repeats of the current keys.
  yield* reader.finishAcked(...loads(!erased && namesEntries ? emvLimits.caKeys : caKeys.length));
}

/** The manual does not say that the erase spares the host key, so that key is proven again. */
export function* eraseCaKeys(reader: IdentifiedReader): Script<boolean> {
  const erase = optional(commands.eraseCaKeys());
  const reply = (yield* reader.send(erase))[0] ?? (yield* reader.send(erase))[0];
  if (yield* reader.challenge([reader.hostKey])) return isAck(reply);
  throw failure(
    'host_key_lost',
    `Erasing its CA keys also changed the host key of ${reader.serial}. Stop the line, and set caKeyRemoval: overwrite.`,
  );
}

export function loadCaKey(entry: number, key: Omit<CaKey, 'checksum' | 'expiry'>, dialect: Dialect): Command[] {
  const bytes = (hex: string) => Buffer.from(hex, 'hex');
  const numbers = { exponent: bytes(key.exponent), modulus: bytes(key.modulus) };
  return commands.loadCaKey(entry, { rid: bytes(key.rid), index: parseInt(key.index, 16), ...numbers }, dialect);
}
