/** The names that vendors give each field, in lower case with only letters and digits. The first match counts. */
const fieldNames = [
  ['hashAlgorithm', /^df06$|hash(alg\w*|arith\w*|ind\w*|id)$/],
  ['keyAlgorithm', /^df07$|^alg(o|orithm)?$|(arith(metic)?ind\w*|(key|pk)alg\w*)$/],
  ['checksum', /^(df03|dfdf7d)$|(checksum|chksum|hash|sha1|digest)(value)?$|checkvalue$/],
  ['expiry', /^df05$|expir(y|es|ed?|ation)(date|on|at)?$|(expdate|enddate|valid(until|to|thru))$/],
  ['exponent', /^(df04|dfdf7c|exp)$|(exponent(ofpublickey)?|keyexp)$/],
  ['modulus', /^(df02|dfdf7b|mod|(ca)?(public)?key(value|data)?)$|modul(us|e|o)?$/],
  ['index', /^(9f22|dfdf7a|8f|pki|capki)$|(index|idx|keyid)$/],
  ['rid', /^(9f06|dfdf79|aid|(ca|capk|key|scheme)?rid(list)?)$|application(provider)?id(entifier)?$/],
] as const;

export type Field = (typeof fieldNames)[number][0];

/** One key's fields as the file gives them, before they are parsed or checked. */
export interface Draft {
  /** Such as "Row 3", to open a message. */
  place: string;
  row?: number;
  /** Why the fields could not be told apart. It continues a message that opens with the place. */
  fault?: string;
  fields: Partial<Record<Field, string>>;
  /** The index came under an EMV tag, whose value is always hex. */
  hexIndex?: boolean;
  /** The layout defines an expiry of eight digits as MMDDYYYY. */
  monthFirst?: boolean;
}

export const atRow = (row: number) => ({ place: `Row ${row}`, row });

export function fieldNamed(name: string): Field | undefined {
  if (name.length < 2 || name.length > 80) return undefined;
  const letters = (text: string) => text.toLowerCase().replace(/[^a-z0-9]/g, '');
  const bare = name.replace(/\(.*?\)|\[.*?\]/g, '');
  // `RID2` and `capk.2.rid` number their keys.
  const unnumbered = letters(bare.replace(/\d+\s*$/, '').replace(/^.*\d[._]|^.*\./, ''));
  const find = (text: string) => fieldNames.find(([, pattern]) => pattern.test(text))?.[0];
  return find(letters(bare)) ?? find(unnumbered);
}

/** `exp` is the exponent, unless another field is named "exponent"; then it is the expiry. */
export function fieldAmong(name: string, names: readonly string[]): Field | undefined {
  const isShort = (text: string) => /^exp\.?$/i.test(text);
  const isExpiry = isShort(name) && names.slice(0, 256).some((other) => /exponent$/i.test(other));
  return isExpiry ? 'expiry' : fieldNamed(name);
}

export const isIndexTag = (name: string) => /^(9F22|DFDF7A)$/i.test(name.trim());

/** Hex digits without the spaces, colons, quotes and `0x` that people put around them. Not checked. */
export function bareHex(text: string): string {
  return text.replace(/\b0x|^\s*=|[\s:,'"‘’“”\u200B-]/gi, '').toUpperCase();
}

/** Text with this much hex is part of a key, and may never be passed over as a title. */
export const holdsKeyData = (text: string) => /[0-9A-F]{64}/.test(bareHex(text));

export const isChecksum = (text: string) => /^(14)?[0-9A-F]{40}$/.test(bareHex(text));

export const isComment = (line: string) => /^\s*(#|\/\/)/.test(line);
