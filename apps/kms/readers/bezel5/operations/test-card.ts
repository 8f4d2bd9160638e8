import { readCardData } from '#card';
import { deriveTransactionKey, initialKsn } from '#dukpt';
import { parseSwipe, ProtocolError, type Dialect, type DukptSwipe, type Output, type Swipe } from '#protocol';
import type { ReaderKeys } from '../../../custody/reader-keys.js';
import { blockBytes, decryptFields, trackKey } from '../../../decryption/ciphers.js';
import { findInjection } from '../../../devices/injections.js';
import { decryptSessionIds } from '../../../devices/session-ids.js';
import { servingBdk, withInitialKey } from '../../../runs/initial-keys.js';
import { commonOperations } from '../../../runs/operations.js';
import type { RunTransaction } from '../../../runs/run-transaction.js';
import { holdsSessionId } from '../swipes/session-id.js';

export type TestCardVerdict = 'passed' | 'wrong-output' | 'undecryptable' | 'wrong-session';

export interface TestCard {
  output: Buffer;
  mode: Output;
  hostKey: string;
  dukpt: { slot1: string; slot2?: string } | undefined;
  dialect: Dialect;
  hasSessionId: boolean;
}

const isCard = (track: Buffer | undefined) =>
  track !== undefined && readCardData([track], { textOnly: true })?.pan !== undefined;

/** Every way to cut tracks 1 and 2 from between their affixes. */
const readingsOf = ({ tracks, otherReadings }: Swipe) =>
  [tracks[0], tracks[1], ...(otherReadings?.slice(0, 2).flat() ?? [])].filter(({ length }) => length > 0);

function parsed(output: Buffer): Swipe | 'clear' | undefined {
  try {
    return parseSwipe(output);
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    return error.code === 'clear_swipe' ? 'clear' : undefined;
  }
}

async function checkDukpt(tx: RunTransaction, swipe: DukptSwipe, test: TestCard): Promise<TestCardVerdict> {
  const { dialect } = test;
  const cipher = swipe.output === 'dukpt-aes' ? 'aes' : 'tdes';
  const readings = readingsOf(swipe).filter(({ length }) => length % blockBytes[cipher] === 0);
  const [session] = decryptSessionIds(tx.services.custody.keyring, tx.ownDevice);
  const judge = (initialKey: Buffer): TestCardVerdict => {
    const key = trackKey(deriveTransactionKey(initialKey, swipe.ksn), dialect.trackKey);
    if (!decryptFields(key, readings, cipher, { mode: dialect.trackCipher }).some(isCard)) return 'undecryptable';
    if (!test.hasSessionId) return 'passed';
    const holds =
      session && swipe.sessionId && holdsSessionId(swipe.sessionId, Buffer.from(session.id, 'hex'), key, cipher);
    return holds ? 'passed' : 'wrong-session';
  };

  for (const name of [test.dukpt?.slot1, test.dukpt?.slot2].filter((slot) => slot !== undefined)) {
    const bdk = await servingBdk(tx, name);
    const injection = await findInjection(tx.change.db, bdk, initialKsn(swipe.ksn));
    if (injection?.device !== tx.serial || injection.state !== 'proven') continue;
    const verdict = await withInitialKey(tx, bdk, swipe.ksn, judge);
    if (verdict !== 'undecryptable') return verdict;
  }
  return 'undecryptable';
}

async function judge(tx: RunTransaction, test: TestCard, readerKeys: ReaderKeys): Promise<TestCardVerdict> {
  const swipe = parsed(test.output);
  if (!swipe) return 'undecryptable';
  if ((swipe === 'clear' ? swipe : swipe.output) !== test.mode) return 'wrong-output';
  if (swipe === 'clear') return 'passed';
  if (swipe.output !== 'rsa') return checkDukpt(tx, swipe, test);

  const hostKey = await tx.key(test.hostKey);
  // Every reading is tried, so that the time taken tells nothing.
  const tracks = await Promise.all(readingsOf(swipe).map((reading) => readerKeys.openTrack(hostKey, reading)));
  return tracks.some(isCard) ? 'passed' : 'undecryptable';
}

/** Decrypts a card under the device's own key. Only the verdict leaves, so that no journal holds the card. */
export async function checkTestCard(tx: RunTransaction, test: TestCard, readerKeys: ReaderKeys) {
  const verdict = await judge(tx, test, readerKeys);
  // The record is wrong about the reader, so the device must not stay in service, and the next run must load it again.
  if (verdict === 'wrong-session') commonOperations(tx).beginItem({ item: 'session' });
  if (verdict === 'wrong-output') commonOperations(tx).beginItem({ item: 'output' });
  return verdict;
}
