/** The XML that ID TECH's SecureKey keypads type: `<DvcMsg><Dvc DvcSN=…/><Card ETrk1=… ETrk2=… CDataKSN=…/>…`. */
import { CardDataError } from '../error.js';
import { serialOf, type MakerSwipe } from './swipe.js';

/** `ECData` is a keyed entry. */
const ENCRYPTED = ['ETrk1', 'ETrk2', 'ETrk3', 'ECData'];

function damaged(fault: string): CardDataError {
  return new CardDataError('bad_swipe', `This ID TECH message ${fault}. Send the reader's whole output, unchanged.`);
}

export function parseIdTechXml(input: string): MakerSwipe | undefined {
  if (!/^\s*<DvcMsg/i.test(input)) return undefined;
  // The keypad escapes nothing, so a cardholder's name may hold characters that an XML parser would refuse.
  const text = input.replace(/\s+/g, '');
  const attribute = (name: string) => new RegExp(`${name}="([^"]*)"`, 'i').exec(text)?.[1] ?? '';

  const ksn = attribute('CDataKSN');
  if (!/^[\dA-F]{20}$/i.test(ksn)) throw damaged('has no CDataKSN of 20 hex digits');
  const broken = ENCRYPTED.find((name) => !/^([\dA-F]{16})*$/i.test(attribute(name)));
  if (broken) throw damaged(`has an ${broken} that is not whole blocks of 8 bytes in hex`);
  const fields = ENCRYPTED.map((name) => Buffer.from(attribute(name), 'hex')).filter((field) => field.length > 0);
  if (fields.length === 0) throw damaged('has no encrypted track or entry');

  const serial = serialOf(attribute('DvcSN'));
  const swipe = { format: 'idtech', ksn: Buffer.from(ksn, 'hex'), cipher: 'tdes', variant: 'data' } as const;
  return { ...swipe, fields, ...(serial && { serial }), hashes: [] };
}
