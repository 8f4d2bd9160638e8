import type { ReaderKeys } from '../../../custody/reader-keys.js';
import { commonOperations } from '../../../runs/operations.js';
import type { RunTransaction } from '../../../runs/run-transaction.js';
import { askerFor } from '../../../runs/script.js';
import { admit, screen } from './admission.js';
import { checkProof, encryptSessionId, recordSessionId, signInitialKey, signThrowawayKey } from './dukpt-keys.js';
import { openChallenge, recordHostKey, signHostKey, signOutput } from './host-keys.js';
import { recordReplies } from './recorded-replies.js';
import { checkTestCard } from './test-card.js';
import { recordWalletKeys, signThrowawayWalletKey, signWalletKey, wrapWalletKeys } from './wallet-keys.js';

/** All that a Bezel5's script may ask of the database and of custody. Whatever signs a key also records that it did. */
export function bezel5Operations(tx: RunTransaction, readerKeys: ReaderKeys) {
  const bind =
    <Input = undefined, Answer = void>(operation: (tx: RunTransaction, input: Input, keys: ReaderKeys) => Answer) =>
    (input: Input) =>
      operation(tx, input, readerKeys);
  return {
    ...commonOperations(tx),
    screen: bind(screen),
    admit: bind(admit),
    openChallenge: bind(openChallenge),
    signHostKey: bind(signHostKey),
    recordHostKey: bind(recordHostKey),
    signOutput: bind(signOutput),
    signInitialKey: bind(signInitialKey),
    signThrowawayKey: bind(signThrowawayKey),
    checkProof: bind(checkProof),
    encryptSessionId: bind(encryptSessionId),
    recordSessionId: bind(recordSessionId),
    signWalletKey: bind(signWalletKey),
    signThrowawayWalletKey: bind(signThrowawayWalletKey),
    wrapWalletKeys: bind(wrapWalletKeys),
    recordWalletKeys: bind(recordWalletKeys),
    checkTestCard: bind(checkTestCard),
    recordReplies: bind(recordReplies),
  };
}

export type Bezel5Operations = ReturnType<typeof bezel5Operations>;

export const ask = askerFor<Bezel5Operations>();
