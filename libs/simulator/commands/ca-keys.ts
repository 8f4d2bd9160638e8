// PM098 pp. 58-59, 75. T03 follows a sibling reader's layout.
import { createHash } from 'node:crypto';
import { toHex } from '#dukpt';
import { emvLimits } from '#protocol';
import { CANNOT, DONE, fromHex, fromText, INVALID, sized, type Handler, type Handlers } from '../handler.js';
import { unheldHostKey, type ReaderState, type StoredCaKey } from '../state.js';

const sha1 = (bytes: Buffer) => toHex(createHash('sha1').update(bytes).digest());

function store(state: ReaderState, key: StoredCaKey): Buffer {
  if (key.entry < 1 || key.entry > emvLimits.caKeys || key.modulus.length > 2 * emvLimits.caModulusBytes) return CANNOT;
  state.caKeys = [...state.caKeys.filter(({ entry }) => entry !== key.entry), key].sort((a, b) => a.entry - b.entry);
  return DONE;
}

const loadWithI1: Handler = (data, state) => {
  if (state.dialect.caKeyLoad !== 'I1' || data.length < 3 || data.readUInt16BE(1) !== data.length - 3) return INVALID;
  let at = 3;
  const field = () => toHex(data.subarray(at + 1, (at += 1 + (data[at] ?? 0))));
  const [rid, index, exponent, modulus] = [field(), field(), field(), field()];
  const covered = data.subarray(0, at);
  const digest = field();
  const wellFormed = rid.length === 10 && index.length === 2 && [2, 6].includes(exponent.length) && modulus !== '';
  if (!wellFormed || at !== data.length || ![0, 40].includes(digest.length)) return INVALID;
  if (digest && digest !== sha1(covered)) return CANNOT;
  return store(state, { entry: data.readUInt8(), rid, index, exponent, modulus });
};

const announceWithT03: Handler = (data, state, volatile) => {
  const header = /^([0-9A-F]{10})([0-9A-F]{2})01([0-9A-F]{40})01([0-9A-F]{2})([12])$/.exec(data.toString('latin1'));
  if (state.dialect.caKeyLoad !== 'T03' || !header) return INVALID;
  volatile.announcedCaKey = header;
  return DONE;
};

const loadWithT03: Handler = (data, state, volatile) => {
  const modulus = data.toString('latin1');
  if (state.dialect.caKeyLoad !== 'T03' || !/^([0-9A-F]{2})+$/.test(modulus)) return INVALID;
  const [, rid = '', index = '', digest, length = '', exponentCode] = volatile.announcedCaKey ?? [];
  volatile.announcedCaKey = undefined;
  const exponent = exponentCode === '1' ? '03' : '010001';
  const digests = [rid + index + modulus + exponent, modulus].map((covered) => sha1(fromHex(covered)));
  if (!digest || !digests.includes(digest) || parseInt(length, 16) * 2 !== modulus.length) return CANNOT;

  let free = 1;
  while (state.caKeys.some(({ entry }) => entry === free)) free++;
  const entry = state.caKeys.find((key) => key.rid === rid && key.index === index)?.entry ?? free;
  return store(state, { entry, rid, index, exponent, modulus });
};

const list = (state: ReaderState) =>
  state.caKeys.length > 0 ? fromText(state.caKeys.map(({ rid, index }) => rid + index).join('\x1c')) : CANNOT;

export const caKeyHandlers: Handlers = {
  I0: sized(2, (_, state) => list(state)),
  I1: loadWithI1,
  'I\xff\0\0': sized(0, (_, state) => {
    if (state.dialect.caKeyRemoval !== 'erase') return CANNOT;
    state.caKeys = [];
    if (state.quirks.eraseDropsHostKey) state.hostKey = unheldHostKey();
    return DONE;
  }),
};

export const caKeyBlpHandlers: Handlers = {
  T031: announceWithT03,
  T032: loadWithT03,
  T191: sized(0, (_, state) => list(state)),
  CK: sized(1, ([set], state) => {
    if (set !== 0 && set !== 1) return CANNOT;
    state.caKeySet = set === 0 ? 'loaded' : 'test';
    return DONE;
  }),
};
