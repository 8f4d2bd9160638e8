/** Tags by the lengths that they may have; `n` marks packed digits. PM098 pp. 98-111, and EMV Book 3 annex A. */
const formats: Record<string, string> = {
  '1': `FFFF8002 FFFF8003 FFFF8004 FFFF8005 FFFF8006 FFFF8007 FFFF8008 FFFF8009 FFFF800A FFFF800B FFFF800C FFFF800D
    FFFF800F FFFF8010 FFFF8026 FFFF8204 FFFF8206 FFFF8208 DF810C DF8117 DF8118 DF8119 DF811B DF811E DF811F DF812C
    9C 9F53 9F58 9F5A DF2B DF2C`,
  n1: '9F35 5F36',
  'n0-1': '5F57',
  '0-1': 'DF8130',
  '2': '9F09 9F5E',
  n2: '9F15 9F1A 5F2A',
  '1-2': '9F6D',
  '3': '9F59',
  '0-3': '9F33',
  '4': '9F1B 9F66 9F6E FFFF8205 FFFF8207',
  '5': '9F40 FFFF8001 FFFF8201 FFFF8202 FFFF8203 DF8120 DF8121 DF8122',
  n6: 'FFFF8101 FFFF8102 FFFF8103 DF8123 DF8124 DF8125 DF8126 9F5D DF2A',
  'n0-6': '9F01',
  '1-8': '9F1D',
  '8': '9F1C 9F1E',
  '15': '9F16',
  '5-16': '9F06',
  '0-1024': '9F4E DF811A FFFF8209 FFFF820A FFFF8210 FFFF8211 FFFF8212',
};

const rules = new Map(
  Object.entries(formats).flatMap(([format, tags]) => {
    const [min = 0, max = min] = format.replace('n', '').split('-').map(Number);
    return tags.split(/\s+/).map((tag) => [tag, { min, max, digits: format.startsWith('n') }] as const);
  }),
);

/** False for an unknown tag or a bad value, which the reader drops silently (p. 99). */
export function keepsTag(tag: string, value: Buffer): boolean {
  const rule = rules.get(tag);
  if (!rule || value.length < rule.min || value.length > rule.max) return false;
  return !rule.digits || /^\d*$/.test(value.toString('hex'));
}
