/** The tags and field names under which terminals' files give each setting that a profile has a name for. */

export type Form = 'amount' | 'dol' | { hex: [min: number, max: number] } | { digits: number };

export interface Setting {
  /** As in a profile. */
  name: string;
  form: Form;
  /** Where a file gives a setting twice, the higher rank is used. */
  rank: number;
  /** The tag that it came under, if any. */
  tag?: string;
}

const hex = (min: number, max = min): Form => ({ hex: [min, max] });
const digits = (count: number): Form => ({ digits: count });

/**
 * DF11 to DF21 follow UnionPay's convention, 9F81xx and 9F82xx Dspread's, and 9F91xxxx and 9F92xxxx Ingenico's. Field
 * names are in lower case, with only letters and digits, and without a word for "contactless" or "terminal".
 */
const table: [name: string, form: Form, tags: string, fieldNames?: RegExp][] = [
  ['applicationVersion', hex(2), '9F09 9F08', /^(app(lication)?|aid)?ver(sion)?(num(ber)?|no)?1?$|^avn$/],
  ['tacDefault', hex(5), 'DF11 9F812A 9F918709', /^(tac|actioncodes?)def(ault)?$|^default(tac|actioncode)$/],
  ['tacOnline', hex(5), 'DF12 9F812C 9F91870B', /^(tac|actioncodes?)online$|^online(tac|actioncode)$/],
  ['tacDenial', hex(5), 'DF13 9F812B 9F91870A', /^(tac|actioncodes?)(denial|deny|decline)$|^denial(tac|actioncode)$/],
  ['floorLimit', 'amount', '9F1B', /^(offline)?(floor|f)limit$/],
  ['contactlessFloorLimit', 'amount', 'DF19 9F820A 9F92810F'],
  ['transactionLimit', 'amount', 'DF20 9F8208 9F92810D', /^(trans(action)?|txn|ceiling)limit$/],
  ['cvmLimit', 'amount', 'DF21 9F8209 9F92810E', /^cvm(req(uired|d)?|soft)?limit$/],
  ['ttq', hex(4), '9F66', /^t?ttq$|^trans(action)?qualifiers?$/],
  ['terminalCapabilities', hex(3), '9F33', /^(app)?cap(s|ability|abilities)?$/],
  ['additionalCapabilities', hex(5), '9F40', /^(app)?(add|additional|ext?|extended)cap(s|ability|abilities)?$/],
  ['terminalType', digits(2), '9F35'],
  ['country', digits(4), '9F1A', /^country(code)?$/],
  ['currency', digits(4), '5F2A', /^(trans(action)?)?curr(ency)?(code)?$/],
  ['currencyExponent', digits(2), '5F36', /^(trans(action)?)?curr(ency)?exp(onent)?$/],
  ['merchantCategory', digits(4), '9F15', /^mcc$|^merch(ant)?cat(e|egory)?(code)?$/],
  ['acquirerId', digits(12), '9F01', /^acqui(rer?|er)id(entifier)?$/],
  ['riskManagementData', hex(1, 8), '9F1D', /^risk(man(agement)?data)?$/],
  ['defaultTdol', 'dol', '97', /^(def(ault)?)?tdol$/],
  ['paypassKernelId', hex(1), 'DF810C'],
  ['paypassInputCapability', hex(1), 'DF8117', /^carddatainput(capability)?$/],
  ['paypassCvmCapability', hex(1), 'DF8118', /^cvmcapabilitycvmrequired$/],
  ['paypassNoCvmCapability', hex(1), 'DF8119', /^cvmcapabilitynocvmrequired$/],
  ['paypassDefaultUdol', hex(3), 'DF811A', /^(default)?udol$/],
  ['paypassKernelConfiguration', hex(1), 'DF811B'],
  ['paypassTacDefault', hex(5), 'DF8120'],
  ['paypassTacDenial', hex(5), 'DF8121'],
  ['paypassTacOnline', hex(5), 'DF8122'],
  ['paypassFloorLimit', 'amount', 'DF8123'],
  ['paypassTransactionLimit', 'amount', 'DF8124', /^(trans(action)?|txn)(limit)?noondevice(cvm)?(limit)?$/],
  ['paypassDeviceCvmLimit', 'amount', 'DF8125', /^(trans(action)?|txn)(limit)?ondevice(cvm)?(limit)?$/],
  ['paypassCvmLimit', 'amount', 'DF8126'],
  ['paypassHoldTime', hex(1), 'DF8130'],
  ['transactionType', digits(2), '9C', /^(trans(action)?|txn)type$/],
];

export const settingNames = table.map(([name]) => name);

/** 9F08 is the card's version, which many files use for the terminal's. The others are for the contact interface. */
const SECOND_CHOICE = /^(9F08|9F812[ABC])$/;

const words = (name: string) =>
  name
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, ' ');

/** Whether a name, or a path of names, speaks of the contactless interface (1), the contact one (-1) or neither (0). */
export function interfaceOf(name: string): number {
  const text = words(name);
  if (/contact ?less|cless|clss|ctls|\b(cl|nfc|picc)\b|^cl(?=floor|trans|cvm|tac)/.test(text)) return 1;
  return /contact|\bct\b/.test(text) ? -1 : 0;
}

/**
 * The profile's name for a tag of another maker's terminal, if it has one.
 *
 * @example
 * settingForTag('DF21'); // => 'cvmLimit'
 */
export function settingForTag(tag: string): string | undefined {
  return table.find(([, , tags]) => tags.split(' ').includes(tag.toUpperCase()))?.[0];
}

/** The tag in a name such as `9F1B`, `0x9F1B`, `tag9F1B` or `FloorLimit_9F1B`. */
export const tagIn = (name: string) =>
  /(?:^(?:0x|tag|t)?|[_ (])((?:[59D]F(?:[0-9A-F]{2}){1,3})|^9[7C])\)?$/i.exec(name)?.[1]?.toUpperCase();

/** The setting that a field gives. `section` names what encloses the field inside its application. */
export function settingOf(field: string, section = ''): Setting | undefined {
  const side = interfaceOf(field) || interfaceOf(section);
  const tag = tagIn(field);
  const plain = words(field.replace(/\(.*/, '')).replaceAll(' ', '');
  const core = plain
    .replace(/^(ul|uc|auc)(?=tac|rd|term)/, '')
    .replace(/contactless|contact|cless|clss|ctls|terminal|term|reader|^(rd|cl|ct|nfc|emv)/g, '')
    .replace('lmt', 'limit');
  const exact = tag ? settingForTag(tag) : /^(app)?term(inal)?type$/.test(plain) ? 'terminalType' : undefined;
  const row =
    table.find(([name]) => (exact ? name === exact : name.toLowerCase() === plain)) ??
    (tag ? undefined : table.find(([, , , pattern]) => pattern?.test(core)));
  if (!row) return undefined;
  const name = row[0] === 'floorLimit' && !tag && side > 0 ? 'contactlessFloorLimit' : row[0];
  return { name, form: row[1], tag, rank: side - (SECOND_CHOICE.test(tag ?? '') ? 0.5 : 0) };
}

/** Why a field has no place in a profile's application. */
export function whyLeftOut(field: string): string {
  const plain = words(field).replaceAll(' ', '');
  if (/^(df01|asi|selflag|match)$|partial|partmatch|selection(indicator|mode)/.test(plain)) {
    return 'makers give its values opposite meanings (see selectionIndicator)';
  }
  if (/^kernel(id|type)?$/.test(plain)) return "the reader's kernel numbers are not EMVCo's (see kernelId)";
  if (/9f1[6ce]|9f4e|^(merch(ant)?|term(inal)?)(id|ident|name)/.test(plain)) return 'it belongs under emv.terminal';
  return 'the reader has no known setting for it';
}
