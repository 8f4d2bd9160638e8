import { ProtocolError } from '../error.js';
import type { Affixes } from '../settings.js';
import { ciphertextReadings, exactCiphertext, LONGEST_AFFIX } from './ciphertext.js';
import { unwrap } from './envelope.js';
import {
  maxSwipeBytes,
  trackAffixes,
  transactionResults,
  type DukptSwipe,
  type RsaSwipe,
  type Swipe,
} from './swipe.js';

const RSA_BLOCK_UNIT = 128;
const WALLET = /[$#][^|?$#]{4,}\?/;

const squeeze = (text: string) => text.replace(/\s+/g, '');

const damaged = (why: string) =>
  new ProtocolError('damaged_swipe', `This Bezel5 output is damaged: ${why}. Send the whole of one swipe, unchanged.`);

/**
 * Reads a Bezel5's encrypted output, given as bytes, as Latin-1 text or as hex of the whole. Undefined when it is
 * something else. The reader's affixes need not be given, but giving them leaves no `otherReadings`.
 *
 * @example
 * const swipe = parseSwipe(`1||${'AB'.repeat(40)}||FFFF9876543210E00001|`);
 * [swipe.output, toHex(swipe.ksn), swipe.tracks[1].length]; // => ['dukpt-tdes', 'FFFF9876543210E00001', 40]
 */
export function parseSwipe(payload: string | Buffer, affixes?: Partial<Affixes>): Swipe | undefined {
  if (payload.length > maxSwipeBytes) throw new ProtocolError('too_large', 'A swipe is limited to 16 KiB.');
  let raw = typeof payload === 'string' ? payload : payload.toString('latin1');
  if (!raw.includes('|') && /^(?:\s*[0-9a-f]\s*[0-9a-f])+\s*$/i.test(raw)) {
    raw = Buffer.from(squeeze(raw), 'hex').toString('latin1');
  }

  const { text, damaged: layer } = unwrap(raw);
  const isResult = text.startsWith('\xc9') && text.charCodeAt(1) in transactionResults;
  const line = squeeze(isResult ? text.slice(3) : text);
  if (layer && (isResult || /^.{0,5}[123]\|/.test(line))) throw damaged(`its ${layer} fails its length or check byte`);
  if (isResult) return readResult(text.charCodeAt(1), text.charCodeAt(2), line);

  const plain = (affixes && withoutAffixes(line, affixes)) ?? line;
  const opening = /^.{0,5}?([123])\|/.exec(plain);
  if (!opening) {
    refuseClear(line);
    return undefined;
  }
  const fields = plain.slice(opening[0].length).split('|');
  // Other makers' lines also have an early `|`, so one counts as preamble only if a KSN or an RSA block follows.
  if (opening[0].indexOf('|') < opening[0].length - 1 && !/^[0-9a-f]{20}$/i.test(fields[3] ?? '')) {
    if (opening[1] !== '3' || !fields.slice(0, 2).some((field) => field.length >= 344)) return undefined;
  }
  refuseClear(`0|${fields[0] || fields[1]}`);
  if (opening[1] === '3') return readRsaFields(fields);
  return readDukptFields(opening[1] === '1' ? 'dukpt-tdes' : 'dukpt-aes', fields);
}

function refuseClear(line: string): void {
  const tracks = /^.{0,10}?(%B\d{12,19}\^|;\d{12,19}=)/i.test(line) && (!line.includes('|') || /^.{0,5}0\|/.test(line));
  if (!tracks && !/^[$#][^|?]{4,}\?$/.test(line)) return;
  throw new ProtocolError(
    'clear_swipe',
    'This is clear output, so there is nothing to decrypt. Provision the reader with an encrypted output mode.',
  );
}

/** Undefined unless the line really has these affixes around its ciphertext: a reader may encrypt them instead. */
function withoutAffixes(line: string, affixes: Partial<Affixes>): string | undefined {
  const known = (affix = '') => squeeze(affix).toUpperCase();
  const upper = line.replace(/[a-z]+/g, (letters) => letters.toUpperCase());
  const [preamble, postamble] = [known(affixes.preamble), known(affixes.postamble)];
  let at = upper.startsWith(preamble) && /^[123]\|/.test(line.slice(preamble.length)) ? preamble.length : 0;
  if (!/^[123]\|/.test(line.slice(at))) return undefined;
  const fields = [line.charAt(at)];
  const blockBytes = fields[0] === '3' ? RSA_BLOCK_UNIT : 8;
  at += 2;

  for (const [prefix = '', suffix = ''] of trackAffixes(affixes).map((pair) => pair.map(known))) {
    const start = at + prefix.length;
    const bar = upper.indexOf(`${suffix}|`, start);
    // RSA output may end with a track, and its postamble may have gone with the envelope.
    const endings = [suffix + postamble, suffix].filter((ending) => upper.endsWith(ending));
    const ends = bar < 0 ? endings.map((ending) => upper.length - ending.length) : [bar];
    const end = ends.find((candidate) => exactCiphertext(line.slice(start, candidate), blockBytes));
    if (end !== undefined && upper.slice(at, start) === prefix) {
      fields.push(line.slice(start, end));
      at = bar < 0 ? line.length : end + suffix.length + 1;
    } else if (line[at] === '|') {
      fields.push('');
      at++;
    } else break;
  }
  const rest = line.slice(at);
  const barred = postamble.includes('|') && upper.endsWith(postamble);
  return [...fields, barred ? rest.slice(0, -postamble.length) : rest].join('|');
}

function readTracks(readings: Buffer[][], blockBytes: number): Pick<Swipe, 'tracks' | 'otherReadings'> {
  const [one = [], two = [], three = []] = readings;
  const best = (cuts: Buffer[], track: number) => {
    if (cuts[0]) return cuts[0];
    throw damaged(`track ${track} is not whole blocks of ${blockBytes} bytes in hex or base64`);
  };
  const tracks: Swipe['tracks'] = [best(one, 1), best(two, 2), best(three, 3)];
  if (readings.every((cuts) => cuts.length === 1)) return { tracks };
  return { tracks, otherReadings: [one.slice(1), two.slice(1), three.slice(1)] };
}

function withCardData<Kind extends Swipe>(swipe: Kind): Kind {
  if (swipe.wallet || 'encryptedWallet' in swipe || swipe.tracks.some((track) => track.length > 0)) return swipe;
  throw new ProtocolError('no_card_data', 'This Bezel5 output has no track in it. Read the card again.');
}

/** What follows track 2 is unknown (PM098 p. 125): a third RSA block and wallet data are kept, the rest ignored. */
function readRsaFields(given: string[]): RsaSwipe {
  const wallet = WALLET.exec(given.slice(2).join('|'))?.[0];
  if (given.slice(3).some((field) => field.length >= 344 && !WALLET.test(field))) {
    throw damaged('it has more than three tracks');
  }
  const readings = [0, 1, 2].map((track) => {
    const field = wallet ? (given[track] ?? '').replace(wallet, '') : (given[track] ?? '');
    const cuts = ciphertextReadings(field, RSA_BLOCK_UNIT, LONGEST_AFFIX * (track === given.length - 1 ? 2 : 1));
    return track === 2 && cuts.length === 0 ? [Buffer.alloc(0)] : cuts;
  });
  return withCardData({ output: 'rsa', ...readTracks(readings, RSA_BLOCK_UNIT), ...(wallet && { wallet }) });
}

/** Tracks 1 to 3, the KSN and the session ID. Wallet data may come before the KSN or at the end. */
function readDukptFields(output: DukptSwipe['output'], fields: string[]): DukptSwipe {
  const blockBytes = output === 'dukpt-aes' ? 16 : 8;
  const isKsn = (at: number) =>
    (at === fields.length - 1 ? /^[0-9a-f]{20}.{0,5}$/i : /^[0-9a-f]{20}$/i).test(fields[at] ?? '');
  const ksnAt = isKsn(3) ? 3 : 4;
  if (!isKsn(ksnAt)) throw damaged('it has no KSN of 20 hex digits after its three tracks');

  const readings = fields.slice(0, 3).map((field) => ciphertextReadings(field, blockBytes));
  const ksn = Buffer.from(fields[ksnAt]?.slice(0, 20) ?? '', 'hex');
  const swipe: DukptSwipe = { output, ...readTracks(readings, blockBytes), ksn };

  const afterKsn = fields.slice(ksnAt + 1).join('|');
  const [session = ''] = /^(?:[0-9a-f]{16}){1,2}|^[a-z0-9+/]{11}=|^[a-z0-9+/]{22}==/i.exec(afterKsn) ?? [];
  if (session) swipe.sessionId = Buffer.from(session, session.endsWith('=') ? 'base64' : 'hex');

  let rest = (ksnAt === 4 ? `|${fields[3]}|` : '') + afterKsn.slice(session.length);
  if (rest.length > LONGEST_AFFIX) {
    const wallet = WALLET.exec(rest) ?? /(?<=\|)(?:(?:[0-9a-f]{16})+|[a-z0-9+/]{11,}=*)/i.exec(rest);
    const encrypted = wallet && exactCiphertext(wallet[0], blockBytes);
    if (encrypted) swipe.encryptedWallet = encrypted;
    else if (wallet && WALLET.test(wallet[0])) swipe.wallet = wallet[0];
    if (wallet && (encrypted || swipe.wallet)) rest = rest.replace(wallet[0], '');
    if (rest.replaceAll('|', '').length > LONGEST_AFFIX) throw damaged('what follows its KSN is not a session ID');
  }
  return withCardData(swipe);
}

/** `C9`, result, POS entry, then a clear label whose content is unknown and is dropped (PM098 pp. 114-116). */
function readResult(result: number, entry: number, line: string): DukptSwipe {
  const fields = line.split('|');
  if (fields.length === 1) {
    refuseClear(line);
    const meaning = transactionResults[result];
    throw new ProtocolError('no_card_data', `The reader reported "${meaning}" and sent no encrypted card data.`);
  }
  const ksnAt = fields.findLastIndex((field) => /^[0-9a-f]{20}$/i.test(field));
  if (ksnAt < 3) throw damaged('it has no KSN of 20 hex digits after its three tracks');
  return { ...readDukptFields('dukpt', fields.slice(ksnAt - 3)), transaction: { result, entry } };
}
