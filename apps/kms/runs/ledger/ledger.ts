import { randomBytes } from 'node:crypto';
import { admit, name, screen } from './admission.js';
import type { Desk } from './desk.js';
import { checkProof, encryptSessionId, recordSessionId, signInitialKey, signThrowawayKey } from './dukpt-keys.js';
import { openChallenge, recordHostKey, signHostKey, signOutput } from './host-keys.js';
import {
  beginItem,
  finishItem,
  recordReplies,
  recordWalletKeys,
  signThrowawayWalletKey,
  signWalletKey,
  wrapWalletKeys,
} from './items.js';

/** All that a script may ask of the records and of custody. Whatever signs a key also records that it did. */
export function ledgerAt(desk: Desk) {
  const at =
    <Input = undefined, Answer = void>(entry: (desk: Desk, input: Input) => Answer) =>
    (input: Input) =>
      entry(desk, input);
  return {
    now: at(() => new Date()),
    random: at((_, bytes: number): Buffer => randomBytes(bytes)),
    name: at(name),
    screen: at(screen),
    admit: at(admit),
    openChallenge: at(openChallenge),
    signHostKey: at(signHostKey),
    recordHostKey: at(recordHostKey),
    signOutput: at(signOutput),
    signInitialKey: at(signInitialKey),
    signThrowawayKey: at(signThrowawayKey),
    checkProof: at(checkProof),
    encryptSessionId: at(encryptSessionId),
    recordSessionId: at(recordSessionId),
    signWalletKey: at(signWalletKey),
    signThrowawayWalletKey: at(signThrowawayWalletKey),
    wrapWalletKeys: at(wrapWalletKeys),
    recordWalletKeys: at(recordWalletKeys),
    beginItem: at(beginItem),
    finishItem: at(finishItem),
    recordReplies: at(recordReplies),
  };
}

export type Ledger = ReturnType<typeof ledgerAt>;
