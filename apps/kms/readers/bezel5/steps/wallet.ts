import { toHex } from '#dukpt';
import { commands, expectedWalletDigest, readCode, type Dialect } from '#protocol';
import { holds, loading } from '../../../runs/provisioning-step.js';
import { failure, optional, type ReaderCommand, type Script } from '../../../runs/script.js';
import type { IdentifiedReader } from '../identified-reader.js';
import { ask } from '../operations/index.js';
import type { Bezel5Step, RunContext } from '../run-context.js';

/** Whether a reply to `D 0A`, as bytes or as hex text, is the digest of this block (PM098 p. 156). */
export function isDigestOf(block: Buffer, reply: Buffer | undefined): boolean {
  const expected = expectedWalletDigest(block);
  return reply !== undefined && (reply.equals(expected) || reply.toString('latin1').toUpperCase() === toHex(expected));
}

/**
 * Sends `D 07`, and gives the replies to `D 0A` and to `readBack`. The manual's examples leave self-arm mode for the
 * `D` commands (PM098 p. 152), so a reader that can do neither of the two is asked again outside it.
 */
export function* sendWalletKeys(
  reader: IdentifiedReader,
  block: Buffer,
  dialect: Dialect,
  readBack: ReaderCommand[] = [],
) {
  const load = [optional(commands.loadWalletKeys(block, dialect)), commands.walletBlockDigest(), ...readBack];
  const replies = yield* reader.finish(...load);
  if (!replies.slice(0, 2).every((reply) => reply && readCode(reply) === 'cannot')) return replies.slice(1);
  return (yield* reader.finish(commands.selfArmNow(false), ...load, commands.selfArmNow(true))).slice(2, -1);
}

/** PM098 pp. 150-156. The digest shows that the block arrived, not that the reader can open it. */
export const wallet: Bezel5Step = {
  title: 'Load the Google Wallet keys',
  evidence: 'read-back',
  applies: ({ spec }) => spec.wallet !== undefined,
  *run(run) {
    const { reader, spec } = run;
    if (!spec.wallet) return;
    const block = yield* ask('wrapWalletKeys', spec.wallet);
    const onRecord = holds(run, 'wallet', spec.wallet);
    if (onRecord && isDigestOf(block, (yield* reader.finish(commands.walletBlockDigest()))[0])) return;

    const { symmetryKey, merchantKeys } = spec.wallet;
    const names = [symmetryKey, ...merchantKeys.map(({ key }) => key)];
    // A reader that has lost its merchant keys may have lost their wrapping key too.
    const needsSymmetryKey = onRecord || !holds(run, 'wallet-symmetry-key', symmetryKey);
    yield* loading('wallet', spec.wallet, 'read-back', load(run, block, needsSymmetryKey), names);
  },
};

function* load({ reader, spec, dialect }: RunContext, block: Buffer, needsSymmetryKey: boolean): Script {
  if (!spec.wallet) return;
  const { symmetryKey, merchantKeys } = spec.wallet;
  if (needsSymmetryKey) {
    const signed = reader.sendSigned(function* (trust) {
      return [commands.loadKey(yield* ask('signWalletKey', { trust, symmetryKey, dialect }))];
    });
    yield* loading('wallet-symmetry-key', symmetryKey, 'acknowledged', signed);
  }

  yield* ask(
    'recordWalletKeys',
    merchantKeys.map(({ key }) => key),
  );
  const readBack = merchantKeys.map((_, at) => optional(commands.walletKeyDigest(at + 1)));
  const [digest, ...keyDigests] = yield* sendWalletKeys(reader, block, dialect, readBack);
  if (!isDigestOf(block, digest)) {
    throw failure(
      'wallet_not_loaded',
      "The reader's digest of the wallet keys is wrong. Check the dialect's walletEncoding.",
    );
  }
  yield* ask('recordReplies', Object.fromEntries(keyDigests.map((reply, at) => [`D08 key ${at + 1}`, reply])));
}
