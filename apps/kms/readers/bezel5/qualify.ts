import type { RunResult } from '#api';
import { readCardData } from '#card';
import { deriveTransactionKey, tdesDecrypt, tdesEncrypt, toHex } from '#dukpt';
import {
  commands,
  defaultDialect,
  dialectCandidates,
  parseSwipe,
  readSecurityStatus,
  readSessionChallenge,
  walletKeysBlock,
  type Dialect,
} from '#protocol';
import type { QualificationRequest } from '../../database/entities/run.entity.js';
import { decryptFields, trackKey } from '../../decryption/ciphers.js';
import { acked, awaitingAnswer, exchange, failure, optional, unbroken, type Script } from '../../runs/script.js';
import { encryptSessionId, openSessionChallenge, provesKey, type SessionChallenge } from './dukpt-proofs.js';
import type { IdentifiedReader } from './identified-reader.js';
import type { OpenedChallenge } from './operations/host-keys.js';
import { ask } from './operations/index.js';
import { isAck } from './replies.js';
import { eraseCaKeys, loadCaKey } from './steps/ca-keys.js';
import { replaceHostKey } from './steps/host-key.js';
import { findHostKey, identify } from './steps/identify.js';
import { encryptionOn, setOutput } from './steps/output.js';
import { fromOperator } from './steps/test-card.js';
import { isDigestOf, sendWalletKeys } from './steps/wallet.js';

type Finding = NonNullable<RunResult['findings']>[number];

/** Every dialect that differs from the default only in these fields, the default first. */
function variations(...fields: (keyof Dialect)[]): Dialect[] {
  return fields.reduce<Dialect[]>(
    (dialects, field) =>
      dialects.flatMap((base) => dialectCandidates[field].map((value) => ({ ...base, [field]: value }))),
    [defaultDialect],
  );
}

function found(
  dialect: Dialect | undefined,
  fields: (keyof Dialect)[],
  evidence: string,
  otherwise: string,
): Finding[] {
  return fields.map((field) => ({ field, value: dialect?.[field] ?? null, evidence: dialect ? evidence : otherwise }));
}

function* firstThatHolds(field: keyof Dialect, evidence: string, holds: (dialect: Dialect) => Script<boolean>) {
  for (const dialect of variations(field)) if (yield* holds(dialect)) return found(dialect, [field], evidence, '');
  return found(undefined, [field], '', 'No candidate held.');
}

/** Tries each of the dialect's guesses on a real reader, with throwaway keys. */
export function* qualify(request: QualificationRequest): Script<RunResult> {
  const warnings = ['The reader now holds throwaway keys. Provision it before it takes a card.'];
  yield { kind: 'stage', title: 'Identify the reader', progress: 0 };
  const reader = yield* identify(warnings);
  yield* ask('screen', undefined);
  yield* findHostKey(reader, [request.hostKey]);
  // A refusal must mean a wrong guess and nothing else.
  reader.checksAfterChallenge = false;

  const trials: [string, Script<Finding[]>][] = [
    ['Try the rollover values', tryRollover(reader)],
    ['Try the session and track keys', tryCardKeys(reader)],
    ['Try the wallet commands', tryWallet(reader)],
    ['Try the CA key commands', tryCaKeys(reader, request)],
    ['Try the host key command', tryHostKey(reader, request)],
  ];
  const findings: Finding[] = [];
  for (const [done, [title, trial]] of trials.entries()) {
    yield { kind: 'stage', title, progress: (done + 1) / (trials.length + 1) };
    findings.push(...(yield* trial));
  }
  const settled = findings.filter(({ value }) => value !== null).length;
  const message = `${settled} of ${findings.length} guesses are settled. ${reader.serial} trusts ${reader.hostKey}.`;
  return { outcome: 'qualified', code: 'ok', message, warnings, findings };
}

function tryRollover(reader: IdentifiedReader): Script<Finding[]> {
  return firstThatHolds('rolloverValues', '90 07 showed each mode after it was set.', function* (dialect) {
    for (const mode of [2, 1] as const) {
      const status = yield* reader.read(commands.setRollover(mode, dialect), commands.securityStatus());
      if (readSecurityStatus(status).rollover !== mode) return false;
    }
    return true;
  });
}

const waitForSwipe = fromOperator('swipe', 'Swipe a test card');

/** Only a swipe shows the track key, and the session ID that the reader really stored. */
function* tryCardKeys(reader: IdentifiedReader): Script<Finding[]> {
  let key: Buffer = Buffer.alloc(0);
  const sign = function* (trust: OpenedChallenge): Script<Buffer> {
    const throwaway = yield* ask('signThrowawayKey', { trust, slot: 1 });
    key = throwaway.key;
    return throwaway.signature;
  };
  const proof = yield* reader.loadSlot(1, sign, false);
  if (!proof || !provesKey(key, proof))
    throw failure('key_not_proven', 'The reader did not prove the key that it was sent.');
  yield* reader.send(encryptionOn());
  yield* setOutput(reader, 'dukpt-tdes');
  const sent = yield* loadSessionId(reader, key);

  const [, output] = yield* reader.send(optional(commands.selfArmNow(true)), waitForSwipe);
  const swipe = output && parseSwipe(output);
  if (!swipe || swipe.output === 'rsa') {
    const fields = ['trackKey', 'trackCipher', 'sessionKey', 'sessionXor', 'sessionCipher'] as const;
    return found(undefined, [...fields], '', 'No encrypted swipe arrived.');
  }
  const transactionKey = deriveTransactionKey(key, swipe.ksn);
  const open = (dialect: Dialect, fields: Buffer[]) =>
    decryptFields(trackKey(transactionKey, dialect.trackKey), fields, 'tdes', { mode: dialect.trackCipher });
  const tracks = variations('trackKey', 'trackCipher').find((dialect) => readCardData(open(dialect, swipe.tracks)));
  const [stored] = tracks && swipe.sessionId ? open(tracks, [swipe.sessionId]) : [];
  const session = variations('sessionKey', 'sessionXor', 'sessionCipher').find((dialect) => {
    if (!sent || !stored) return false;
    const opened = tdesDecrypt(openSessionChallenge(key, sent.challenge, dialect).key, sent.data, {
      mode: dialect.sessionCipher,
    });
    return opened.subarray(8).equals(stored.subarray(0, 8));
  });
  return [
    ...found(
      tracks,
      ['trackKey', 'trackCipher'],
      'The swipe decrypted to card data.',
      'No candidate decrypted the swipe.',
    ),
    ...found(
      session,
      ['sessionKey', 'sessionXor', 'sessionCipher'],
      'The swipe carried the session ID.',
      'No candidate held.',
    ),
  ];
}

/** The first `90 02` that the reader accepts. Its first block is the same in ECB and CBC, so that is left to the swipe. */
function* loadSessionId(
  reader: IdentifiedReader,
  key: Buffer,
): Script<{ challenge: SessionChallenge; data: Buffer } | undefined> {
  const id = yield* ask('random', 8);
  for (const dialect of variations('sessionKey', 'sessionXor')) {
    const challenge = readSessionChallenge(yield* reader.read(awaitingAnswer(commands.sessionChallenge())));
    const data = encryptSessionId(key, challenge, id, dialect);
    const [reply] = yield* exchange([commands.setSessionId(data)], undefined);
    if (isAck(reply)) return { challenge, data };
  }
  return undefined;
}

/** A reader may acknowledge a key for a slot that it does not use, so the slot holds only if the block then loads. */
function* tryWallet(reader: IdentifiedReader): Script<Finding[]> {
  const fields: (keyof Dialect)[] = ['walletSlot', 'walletEncoding'];
  for (const dialect of variations(...fields)) {
    let block: Buffer = Buffer.alloc(0);
    const { fault } = yield* reader.trySigned(function* (trust) {
      const { key, signature } = yield* ask('signThrowawayWalletKey', { trust, dialect });
      block = tdesEncrypt(key, walletKeysBlock([{ key: Buffer.alloc(16), mid: Buffer.alloc(2) }]), { mode: 'ecb' });
      return [commands.loadKey(signature)];
    });
    if (fault || !isDigestOf(block, (yield* sendWalletKeys(reader, block, dialect))[0])) continue;
    return found(dialect, fields, 'The reader took the key, and D 0A gave the digest of the block.', '');
  }
  return found(undefined, fields, '', 'No candidate held.');
}

function* tryCaKeys(reader: IdentifiedReader, request: QualificationRequest): Script<Finding[]> {
  // No scheme has this RID, so the key can never be used.
  const key = { rid: '0000000001', index: 'FF', exponent: '03', modulus: `C0${toHex(yield* ask('random', 126))}01` };
  const load = yield* firstThatHolds('caKeyLoad', 'The reader acknowledged a CA key.', function* (dialect) {
    return (yield* reader.trySend(unbroken(loadCaKey(16, key, dialect).map(acked).map(optional)))).every(isAck);
  });
  if (!request.eraseCaKeys)
    return [...load, ...found(undefined, ['caKeyRemoval'], '', 'Not tried, as it might lock the reader.')];
  const erased = yield* eraseCaKeys(reader);
  const evidence = erased ? 'The host key was proven after the erase.' : 'The reader did not acknowledge the erase.';
  return [...load, { field: 'caKeyRemoval', value: erased ? 'erase' : 'overwrite', evidence }];
}

function* tryHostKey(reader: IdentifiedReader, { replaceHostKeyWith: next }: QualificationRequest): Script<Finding[]> {
  if (!next) return found(undefined, ['hostKeyMessages'], '', 'Not tried, as it would replace the host key.');
  return yield* firstThatHolds('hostKeyMessages', 'A challenge opened under the new key.', (dialect) =>
    replaceHostKey(reader, next, dialect),
  );
}
