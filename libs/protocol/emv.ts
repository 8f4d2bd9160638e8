import { bytesOf, counted, hexOf, sha1, uint16, withoutLeadingZeros } from './bytes.js';
import { blp, protocol2, readCode, unexpected, type Command } from './command.js';
import type { Dialect } from './dialect.js';
import { checkLength, checkRange, ProtocolError } from './error.js';

/** PM098 pp. 58-59, 100. */
export const emvLimits = { applications: 11, applicationBytes: 1024, caKeys: 16, caModulusBytes: 248 } as const;

export interface CaPublicKey {
  rid: Buffer;
  index: number;
  exponent: Buffer;
  modulus: Buffer;
}

/** Takes encoded BER-TLV. The reader drops tags that it does not accept and still answers `^` (PM098 pp. 98-99). */
export function setTerminalData(tlv: Buffer): Command {
  return blp('T01 set terminal data', bytesOf('T01', tlv));
}

/** Takes encoded BER-TLV that includes 9F06 and 9C (PM098 p. 100). */
export function setApplication(tlv: Buffer): Command {
  checkLength('An application record', tlv, 1, emvLimits.applicationBytes);
  return blp('T15 set application', bytesOf('T15', tlv));
}

/** Answered by the record in BER-TLV (PM098 p. 103). */
export function application(aid: Buffer, transactionType = 0): Command {
  checkLength('An AID', aid, 5, 16);
  checkRange('A transaction type', transactionType, 0, 255);
  return blp(`T19 read application ${hexOf(aid)}`, bytesOf('T193', hexOf(aid), transactionType), { reply: 'data' });
}

/** The mode numbers of both lists come from a sibling reader. */
export const caKeyIds = (): Command => blp('T19 list CA keys', bytesOf('T191'), { reply: 'data' });
export const applicationIds = (): Command => blp('T19 list applications', bytesOf('T192'), { reply: 'data' });

/** AIDs, or RID and index, in hex. The reply for an empty list is unknown, so no data, `^` and `*` all count as empty. */
export function readIdList(reply: Buffer): string[] {
  if (readCode(reply) === 'done' || readCode(reply) === 'cannot') return [];
  const ids = reply.toString('latin1').toUpperCase().split('\x1c').filter(Boolean);
  if (!ids.every((id) => /^([0-9A-F]{2}){5,16}$/.test(id))) throw unexpected('a list of IDs', reply);
  return ids;
}

/** The option values and the reply's format are unknown (PM098 p. 104): record the reply, do not judge it. */
export function emvChecksum(of: 'terminal' | 'applications' | 'caKeys', option = 0x31): Command {
  checkRange('The T0C option', option, 0, 255);
  const mode = { terminal: '1', applications: '2', caKeys: '3' }[of];
  return blp(`T0C read checksum ${mode}`, bytesOf('T0C', mode, option), { reply: 'data' });
}

/** One `I1` message for an entry from 1 to 16, or the two `T03` messages, which name no entry. */
export function loadCaKey(entry: number, key: CaPublicKey, dialect: Pick<Dialect, 'caKeyLoad'>): Command[] {
  const { rid, index, modulus } = key;
  const exponent = withoutLeadingZeros(key.exponent);
  checkRange('A CA key entry', entry, 1, emvLimits.caKeys);
  checkLength('A RID', rid, 5);
  checkRange('A CA key index', index, 0, 255);
  checkLength('A CA key modulus', modulus, 1, emvLimits.caModulusBytes);
  const exponentCode = ['03', '010001'].indexOf(hexOf(exponent)) + 1;
  if (exponentCode === 0) throw new ProtocolError('bad_argument', 'A CA key exponent must be 3 or 65537.');
  const name = `CA key ${hexOf(rid)} ${hexOf(bytesOf(index))}`;

  if (dialect.caKeyLoad === 'T03') {
    const header = bytesOf(rid, index, 1, sha1(bytesOf(rid, index, modulus, exponent)), 1, modulus.length);
    return [
      blp(`T03 announce ${name}`, bytesOf('T031', hexOf(header), `${exponentCode}`)),
      blp(`T03 load ${name}`, bytesOf('T032', hexOf(modulus)), { repeatable: false }),
    ];
  }
  // Not the EMV checksum: this digest runs from the entry to the end of the modulus, lengths included (PM098 p. 59).
  const fields = bytesOf(...[rid, bytesOf(index), exponent, modulus].map(counted));
  const covered = bytesOf(entry, uint16(fields.length + 21), fields);
  return [protocol2(`I1 load ${name}`, bytesOf('I1', covered, counted(sha1(covered))))];
}

/** PM098 p. 58. The layout of the reply is unknown. */
export function caKeyEntries(): Command {
  return protocol2('I0 list CA key entries', bytesOf('I0', 0x01, 0x16), { reply: 'data' });
}

/**
 * Whether a reply to `I0` plainly names each of these keys once and no other, as bytes or as hex text, with the index
 * on either side of the RID. A reply that is not understood gives false.
 */
export function listsOnly(reply: Buffer | undefined, keys: { rid: string; index: string }[]): boolean {
  const listed = reply?.toString('latin1') ?? '';
  const bytes = (hex: string) => Buffer.from(hex, 'hex').toString('latin1');
  const spellings = [
    // An RID starts with A, B, D or F; entry numbers, separators and empty entries have no such byte.
    { text: listed, spell: bytes, another: /[\xa0-\xfe]/ },
    { text: listed.toUpperCase(), spell: (hex: string) => hex, another: /[A-E][0-9A-F]{9}|F[0-9A-E]|[^\0-\x7f]/ },
  ];
  return spellings.some(({ text, spell, another }) =>
    [false, true].some((indexFirst) => {
      let rest = text;
      for (const { rid, index } of keys) {
        const id = spell(indexFirst ? index + rid : rid + index);
        if (!rest.includes(id)) return false;
        rest = rest.replace(id, ' ');
      }
      return !another.test(rest);
    }),
  );
}

/** Its effect on the host key is unknown, so prove that key again afterwards. */
export const eraseCaKeys = (): Command => protocol2('49 FF erase CA keys', bytesOf(0x49, 0xff, 0, 0));

/** Loaded keys are ignored until this chooses them (PM098 p. 75). */
export function useCaKeys(set: 'loaded' | 'test'): Command {
  return blp(`CK use ${set} CA keys`, bytesOf('CK', set === 'loaded' ? 0 : 1));
}
