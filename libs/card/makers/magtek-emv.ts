/**
 * MagTek's ARQC and batch messages (D998200115, appendix D): two bytes of length, template F9, padding and a MAC.
 * The card's tags are encrypted as one, in DFDF59. Hosts also pass on an inner container alone.
 */
import { CardDataError } from '../error.js';
import { hasClearCard, noCard, sentInClear } from './clear.js';
import { serialOf, type MakerSwipe, type MessageMac } from './swipe.js';
import { readTagList, valueOf, type ReportedTag } from './tag-list.js';

/** Up to 32 bytes of a length or a notification's header, then a container that opens with one of MagTek's tags. */
const OPENING = /^((?:..){0,32}?)(f[489ad](?:82(....)|81(..)|([0-7].)))dfdf[0-5]/;
const TEMPLATES = ['F9', 'FA', 'FD', 'F0', 'F4', 'F8', '70'];
/** Where the card may be, best first, and the tag of its KSN. */
const CARD_TAGS = [
  { ksn: 'DFDF56', fields: ['DFDF59'] },
  // The "original" format encrypts tags 57, 56 and 5A each by itself, and track 2 as text.
  { ksn: 'DFDF56', fields: ['DF31', 'DF30', 'DF32'] },
  { ksn: 'DFDF56', fields: ['DF3B'] },
  { ksn: 'DFDF56', fields: ['DF40'] },
  // A swipe on a PIN pad.
  { ksn: 'DFDF50', fields: ['DFDF37', 'DFDF39', 'DFDF3B'] },
];
const MAC_BYTES = 4;
/** The value of DFDF55 for the MAC variant of a DUKPT key. */
const DUKPT_MAC = 0x82;
const WHAT = 'MagTek EMV message';

function damaged(fault: string): CardDataError {
  return new CardDataError('bad_swipe', `This ${WHAT} ${fault}. Send the reader's whole output, unchanged.`);
}

/**
 * Some models' MAC covers the two bytes of length, and others' starts at F9 (D99875629, 3.3). The padding shows which,
 * since it fills the last block. Models that make no MAC send zeros for it and for its KSN.
 */
function macOf(template: Buffer, trailer: Buffer, items: ReportedTag[]): MessageMac | undefined {
  const ksn = valueOf(items, 'DFDF54');
  const isDukpt = (valueOf(items, 'DFDF55')?.[0] ?? DUKPT_MAC) === DUKPT_MAC;
  if (template[0] !== 0xf9 || ksn?.length !== 10 || !ksn.some(Boolean) || !isDukpt) return undefined;
  const length = Buffer.of(template.length >> 8, template.length);
  for (const message of [template, Buffer.concat([length, template])]) {
    const padding = -message.length & 7;
    if (trailer.length !== padding + MAC_BYTES) continue;
    const value = trailer.subarray(padding);
    if (value.some(Boolean)) return { ksn, message: Buffer.concat([message, trailer.subarray(0, padding)]), value };
  }
  return undefined;
}

export function parseMagTekEmv(bytes: Buffer): MakerSwipe | undefined {
  const opening = OPENING.exec(bytes.toString('hex', 0, 40));
  if (!opening) return undefined;
  const [, lead = '', header = '', long, medium, short] = opening;
  const start = lead.length / 2;
  const end = start + header.length / 2 + parseInt(long ?? medium ?? short ?? '', 16);
  const template = bytes.subarray(start, end);
  const items = readTagList(template, TEMPLATES);
  if (!items) throw damaged('is cut off inside a tag');

  const card = CARD_TAGS.find(({ fields }) => valueOf(items, ...fields));
  if (!card) throw hasClearCard(items) ? sentInClear(WHAT, 'Set the reader to security level 3.') : noCard(WHAT);
  const fields = card.fields.flatMap((tag) => valueOf(items, tag) ?? []);
  const ksn = valueOf(items, card.ksn);
  if (ksn?.length !== 10 && ksn?.length !== 12) throw damaged(`has no KSN of 10 or 12 bytes in ${card.ksn}`);
  if (fields.some((field) => field.length % 8 !== 0)) throw damaged('has encrypted data that is not whole blocks');
  const serial = serialOf(valueOf(items, 'DFDF25')?.toString('latin1') ?? '');
  const mac = macOf(template, bytes.subarray(end), items);
  const swipe = { format: 'magtek', ksn, cipher: ksn.length === 12 ? 'aes' : 'tdes', variant: 'data' } as const;
  return { ...swipe, fields, ...(serial && { serial }), ...(mac && { mac }), hashes: [] };
}
