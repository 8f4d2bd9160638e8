/**
 * The tags of a transaction, with the shortest and longest value of each (EMV Book 3 Annex A; Books C-2 and C-3).
 * Only these are ever returned from decrypted data. Tag 99, the PIN block, is left out on purpose.
 */
const TAGS = new Map<string, readonly [name: string, min: number, max: number]>([
  ['4F', ['Application identifier (card)', 5, 16]],
  ['50', ['Application label', 1, 16]],
  ['56', ['Track 1 data', 1, 79]],
  ['57', ['Track 2 equivalent data', 1, 20]],
  ['5A', ['Primary account number', 1, 10]],
  ['5F20', ['Cardholder name', 1, 26]],
  ['5F24', ['Application expiration date', 3, 3]],
  ['5F25', ['Application effective date', 3, 3]],
  ['5F28', ['Issuer country code', 2, 2]],
  ['5F2A', ['Transaction currency code', 2, 2]],
  ['5F2D', ['Language preference', 2, 8]],
  ['5F30', ['Service code', 2, 2]],
  ['5F34', ['PAN sequence number', 1, 1]],
  ['5F36', ['Transaction currency exponent', 1, 1]],
  ['82', ['Application interchange profile', 2, 2]],
  ['84', ['Dedicated file name', 5, 16]],
  ['8A', ['Authorisation response code', 2, 2]],
  ['95', ['Terminal verification results', 5, 5]],
  ['9A', ['Transaction date', 3, 3]],
  ['9B', ['Transaction status information', 2, 2]],
  ['9C', ['Transaction type', 1, 1]],
  ['9F01', ['Acquirer identifier', 6, 6]],
  ['9F02', ['Amount, authorised', 6, 6]],
  ['9F03', ['Amount, other', 6, 6]],
  ['9F06', ['Application identifier (terminal)', 5, 16]],
  ['9F07', ['Application usage control', 2, 2]],
  ['9F08', ['Application version number (card)', 2, 2]],
  ['9F09', ['Application version number (terminal)', 2, 2]],
  ['9F0D', ['Issuer action code, default', 5, 5]],
  ['9F0E', ['Issuer action code, denial', 5, 5]],
  ['9F0F', ['Issuer action code, online', 5, 5]],
  ['9F10', ['Issuer application data', 1, 32]],
  ['9F11', ['Issuer code table index', 1, 1]],
  ['9F12', ['Application preferred name', 1, 16]],
  ['9F15', ['Merchant category code', 2, 2]],
  ['9F16', ['Merchant identifier', 1, 15]],
  ['9F17', ['PIN try counter', 1, 1]],
  ['9F1A', ['Terminal country code', 2, 2]],
  ['9F1B', ['Terminal floor limit', 4, 4]],
  ['9F1C', ['Terminal identification', 8, 8]],
  ['9F1E', ['Interface device serial number', 8, 8]],
  ['9F21', ['Transaction time', 3, 3]],
  ['9F26', ['Application cryptogram', 8, 8]],
  ['9F27', ['Cryptogram information data', 1, 1]],
  ['9F33', ['Terminal capabilities', 3, 3]],
  ['9F34', ['Cardholder verification method results', 3, 3]],
  ['9F35', ['Terminal type', 1, 1]],
  ['9F36', ['Application transaction counter', 2, 2]],
  ['9F37', ['Unpredictable number', 4, 4]],
  ['9F39', ['Point-of-service entry mode', 1, 1]],
  ['9F40', ['Additional terminal capabilities', 5, 5]],
  ['9F41', ['Transaction sequence counter', 2, 4]],
  ['9F42', ['Application currency code', 2, 2]],
  ['9F51', ['Application currency code (Visa)', 2, 2]],
  ['9F53', ['Transaction category code', 1, 1]],
  ['9F54', ['Cumulative total transaction amount limit', 6, 6]],
  ['9F5D', ['Available offline spending amount', 3, 6]],
  ['9F66', ['Terminal transaction qualifiers', 4, 4]],
  ['9F68', ['Card additional processes', 4, 4]],
  ['9F6B', ['Track 2 data (Mastercard) or card CVM limit (Visa)', 1, 20]],
  ['9F6C', ['Card transaction qualifiers', 2, 2]],
  ['9F6D', ['VLP reset threshold', 1, 6]],
  ['9F6E', ['Form factor indicator or third party data', 4, 32]],
  ['9F78', ['VLP single transaction limit', 6, 6]],
  ['9F79', ['VLP available funds', 6, 6]],
  ['9F7C', ['Customer exclusive data', 1, 32]],
]);

/** Tags whose values are decimal digits, and tags whose values are text. Any bytes will do for the rest: they are opaque. */
const DIGITS = new Set(
  '5F24 5F25 5F28 5F2A 5F30 5F34 5F36 9A 9C 9F01 9F02 9F03 9F11 9F15 9F1A 9F21 9F35 9F39 9F41 9F42 9F51'.split(' '),
);
const TEXT = new Set('50 5F20 5F2D 8A 9F12 9F16 9F1C 9F1E'.split(' '));

export function formOf(tag: string): 'digits' | 'text' | undefined {
  if (DIGITS.has(tag)) return 'digits';
  return TEXT.has(tag) ? 'text' : undefined;
}

export function emvTagName(tag: string): string | undefined {
  return TAGS.get(tag.toUpperCase())?.[0];
}

export function fitsTag(tag: string, length: number): boolean {
  const entry = TAGS.get(tag);
  return entry !== undefined && length >= entry[1] && length <= entry[2];
}
