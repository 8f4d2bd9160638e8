// PM098 pp. 117-144.
import { randomBytes } from 'node:crypto';
import { encodePinBlock0, tdesDecrypt, tdesEncrypt, toHex } from '#dukpt';
import { challengeBlock, joinHostKeyPieces, keyTestInput, outputs, readSignedBlock, sessionIdKey } from '#protocol';
import { CANNOT, DONE, fromHex, fromText, INVALID, NO_HARDWARE, sized } from '../handler.js';
import type { Handler, Handlers, VolatileState } from '../handler.js';
import { applyHostKey, hostKeyBytes, slotOf, slotState, spendKey } from '../keys.js';
import { ksnFrom, storedHostKey, type ReaderState } from '../state.js';

function openSignature(signature: Buffer, state: ReaderState): Buffer | undefined {
  return signature.compare(fromHex(state.hostKey.modulus)) < 0 ? applyHostKey(state, signature) : undefined;
}

/** The body of a block that answers the challenge. Any attempt uses the challenge up. */
function authenticate(block: Buffer | undefined, volatile: VolatileState): Buffer | undefined {
  const { challenge } = volatile;
  volatile.challenge = volatile.hostKeyPieces = undefined;
  const signed = block && readSignedBlock(block);
  return challenge && signed?.random.equals(challenge) ? signed.body : undefined;
}

function signed(handler: Handler): Handler {
  return (data, state, volatile) => {
    const whole = data.length === hostKeyBytes(state);
    const body = authenticate(whole ? openSignature(data, state) : undefined, volatile);
    if (!whole) return INVALID;
    return body ? handler(body, state, volatile) : CANNOT;
  };
}

/** In rollover mode 1, slot 2 is slot 1's key over again (p. 121). */
function mirrorSlot1({ slots }: ReaderState): void {
  slots[1] = { ...slots[0], counter: 0, loads: slots[1].loads };
}

const loadKey: Handler = (body, state, volatile) => {
  const [kind, number] = body;
  const key = body.subarray(4);
  if (body.length < 4 || body.readUInt16BE(2) !== key.length) return INVALID;
  if (kind === 2 && key.length === 16) {
    if (number !== Number(state.dialect.walletSlot)) return CANNOT;
    state.wallet.symmetryKey = toHex(key);
    return DONE;
  }
  if (kind !== 1 || (key.length !== 8 && key.length !== 16)) return INVALID;
  if (number !== 1 && (number !== 2 || state.rollover === 1)) return CANNOT;

  const slot = slotOf(state, number);
  const { ksnChangesOnLoad } = state.quirks;
  if (ksnChangesOnLoad === 'always' || (ksnChangesOnLoad === 'once' && slot.loads === 0)) {
    slot.initialKsn = ksnFrom(slot.initialKsn);
  }
  Object.assign(slot, { initialKey: toHex(Buffer.alloc(16, key)), counter: 0, loads: slot.loads + 1 });
  if (state.rollover === 1) mirrorSlot1(state);
  volatile.session = undefined;
  return DONE;
};

const replaceHostKey: Handler = (data, state, volatile) => {
  const size = hostKeyBytes(state);
  const oneEach = state.dialect.hostKeyMessages === 'each';
  if (data.length === 0 || data.length % size !== 0 || (oneEach && data.length !== size)) {
    authenticate(undefined, volatile);
    return INVALID;
  }
  const pieces = volatile.hostKeyPieces ?? [];
  for (let at = 0; at < data.length; at += size) {
    pieces.push(openSignature(data.subarray(at, at + size), state) ?? Buffer.alloc(size));
  }
  const block = joinHostKeyPieces(pieces);
  if (oneEach && volatile.challenge && block && !holdsWholeKey(block)) {
    volatile.hostKeyPieces = pieces;
    return DONE;
  }
  const body = authenticate(block, volatile);
  if (!body) return CANNOT;
  if (body.length < 7 || body[0] !== 4 || body.readUInt16BE(5) !== body.length - 7) return INVALID;
  const key = storedHostKey({ exponent: body.subarray(1, 5), modulus: body.subarray(7) });
  if (!key) return CANNOT;
  state.hostKey = key;
  return DONE;
};

/** Whether all pieces have arrived, judged by the modulus length that follows the random and the exponent. */
function holdsWholeKey(block: Buffer): boolean {
  const gap = block.indexOf(0, 2);
  const lengthAt = gap + 1 + 16 + 5;
  return gap > 0 && lengthAt + 2 <= block.length && lengthAt + 2 + block.readUInt16BE(lengthAt) + 20 <= block.length;
}

const keyTest: Handler = (data, state) => {
  const fail = (code: string) => fromText(`71${code}`);
  const [account = '', amount = ''] = data.toString('latin1').split('\x1c');
  if (account === '') return fail('0');
  if (account.length < 8) return fail('2');
  if (account.length > 19) return fail('3');
  if (!/^\d+$/.test(account)) return fail('4');
  if (!/^[DC]/.test(amount)) return fail('5');
  if (!/^.\d{1,12}$/.test(amount)) return fail('8');
  if (state.hardwareFaults.includes('external flash fault')) return fail('B');

  const slot = slotOf(state, state.slot);
  const spent = spendKey(slot, 'pin');
  if (!spent) return fail(slot.initialKey === null ? 'A' : 'F');
  const clear = encodePinBlock0(keyTestInput.pin, account);
  const ksn = toHex(spent.ksn).replace(/^F{1,10}/, '');
  return fromText(`710${ksn}${toHex(tdesEncrypt(spent.key, clear, { mode: 'ecb' }))}`);
};

export const securityHandlers: Handlers = {
  '\x90\x10': sized(0, (_, state, volatile) => {
    if (state.hardwareFaults.includes('RSA chip fault')) return NO_HARDWARE;
    volatile.challenge = randomBytes(16);
    volatile.hostKeyPieces = undefined;
    const filler = Buffer.from(randomBytes(hostKeyBytes(state) - 39).map((byte) => byte || 1));
    return applyHostKey(state, challengeBlock(volatile.challenge, filler));
  }),
  '\x90\x11': signed(loadKey),
  '\x90\x12': signed(
    sized(1, (body, state) => {
      const output = outputs[body.readUInt8() - 0x30];
      if (!output) return CANNOT;
      state.output = output;
      return DONE;
    }),
  ),
  I2: replaceHostKey,

  '\x90\x03': sized(0, (_, state, volatile) => {
    const spent = spendKey(slotOf(state, state.slot), state.dialect.sessionKey);
    if (!spent) return CANNOT;
    volatile.session = { key: spent.key, random: randomBytes(8) };
    return Buffer.concat([spent.ksn, tdesEncrypt(spent.key, volatile.session.random, { mode: 'ecb' })]);
  }),
  '\x90\x02': sized(16, (data, state, volatile) => {
    const { session } = volatile;
    volatile.session = undefined;
    if (!session) return CANNOT;
    const key = sessionIdKey(session.key, session.random, state.dialect);
    const clear = tdesDecrypt(key, data, { mode: state.dialect.sessionCipher });
    if (!clear.subarray(0, 8).equals(session.random)) return CANNOT;
    state.sessionId = toHex(clear.subarray(8));
    return DONE;
  }),
  '\x90\x04': sized(1, ([slot], state) => {
    if (slot !== 1 && slot !== 2) return CANNOT;
    if (state.quirks.refusesEmptySlot && slotOf(state, slot).initialKey === null) return CANNOT;
    state.slot = slot;
    return DONE;
  }),
  '\x90\x05': sized(1, (data, state) => {
    const mode = data.readUInt8() + (state.dialect.rolloverValues === 'one-based' ? 0 : 1);
    if (mode !== 1 && mode !== 2) return CANNOT;
    if (mode === 1 && state.rollover === 2) mirrorSlot1(state);
    state.rollover = mode;
    return DONE;
  }),
  '\x90\x06': keyTest,
  '\x90\x07': sized(0, (_, { output, slot, rollover, slots }) => {
    const states = slots.map((contents) => ['empty', 'active', 'exhausted'].indexOf(slotState(contents)));
    return Buffer.of(outputs.indexOf(output), slot - 1, rollover - 1, ...states);
  }),
};
