import { decimalsOfCurrency, readAmount } from './amounts.js';
import { compact, isAidName, isCaKey, type Entry, type Field } from './entry.js';
import { refuse } from './error.js';
import { entriesOf } from './layouts.js';
import { interfaceOf, settingNames, settingOf, whyLeftOut, type Form, type Setting } from './settings.js';

const MAX_BYTES = 2 ** 20;
const MAX_APPLICATIONS = 1000;
const MAX_FAULTS = 100;

/** An application as a profile lists it. */
export interface Application {
  aid: string;
  /** Absent for a purchase. */
  transactionType?: string;
  /** By their names in a profile. Amounts are in major units. */
  tags: Record<string, string>;
}

export interface ApplicationFile {
  applications: Application[];
  /** The fields that have no place in a profile's application. */
  leftOut: { field: string; reason: string; aids: string[] }[];
  /** The digits after the point, for applications that name no currency. */
  decimals: number;
  warnings: string[];
}

interface Options {
  /** For applications that name no currency. Default: by the file's currency, or else two. */
  decimals?: number;
  /** Read only these applications. */
  aids?: readonly string[];
}

type Given = Field & { setting: Setting };

/**
 * Reads an acquirer's list of applications: hex TLV, XML, JSON, YAML, INI or a table. Its error names every fault.
 *
 * @example
 * const { applications } = readApplicationFile('9F0607A0000000031010DF2106000000005000');
 * applications; // => [{ aid: 'A0000000031010', tags: { cvmLimit: '50.00' } }]
 */
export function readApplicationFile(
  file: string | readonly { text: string }[],
  options: Options = {},
): ApplicationFile {
  const texts = typeof file === 'string' ? [file] : file.map(({ text }) => text);
  if (Buffer.byteLength(texts.join('')) > MAX_BYTES) throw refuse('The file is larger than the limit of 1 MiB.');
  const entries = texts
    .flatMap((text) => entriesOf(text.replace(/^\uFEFF/, '').replace(/\r\n?/g, '\n')))
    .map((entry) => ({ ...entry, fields: entry.fields.map(tidy) }));
  const isApplication = ({ fields, fault }: Entry) => fault !== undefined || fields.some(({ name }) => isAidName(name));
  const listed = entries.filter((entry) => isApplication(entry) && !isCaKey(entry));
  if (listed.length === 0) {
    throw refuse('The file holds no applications in a known layout. Each needs its AID, under "aid" or the tag 9F06.');
  }
  if (listed.length > MAX_APPLICATIONS) throw refuse('The file lists more than the limit of 1,000 applications.');

  const outside = entries.filter((entry) => !isApplication(entry)).flatMap(({ fields }) => givenIn(fields));
  const reading = new Reading(options.decimals ?? decimalsIn(outside) ?? 2, options.aids?.map(compact));
  // The reader is contactless, so its list comes before one for contact cards.
  const side = ({ section = '' }: Entry) => interfaceOf(section);
  for (const [at, entry] of [...listed.entries()].sort(([, a], [, b]) => side(b) - side(a))) {
    reading.add(entry, entry.place ?? `Application ${at + 1}`);
  }
  const shared = [...new Set(outside.map(({ setting }) => setting.name))].filter((name) => /limit|tac/i.test(name));
  if (shared.length > 0)
    reading.warnings.add(`These stand outside any application, and were not used: ${shared.join(', ')}.`);
  return reading.finish();
}

const tidy = ({ name, value, section }: Field): Field => ({
  name: name
    .slice(0, 80)
    .trim()
    .replace(/^["']|["']$/g, ''),
  value: value
    .trim()
    .replace(/^=?["'“‘]|["'”’]$/g, '')
    .trim(),
  section,
});

const givenIn = (fields: Field[]): Given[] =>
  fields.flatMap((field) => {
    const setting = field.value ? settingOf(field.name, field.section) : undefined;
    return setting ? [{ ...field, setting }] : [];
  });

function decimalsIn(given: Given[]): number | undefined {
  const numberOf = (name: string, pattern: RegExp) => {
    const digits = compact(given.find(({ setting }) => setting.name === name)?.value ?? '');
    return pattern.test(digits) ? Number(digits) : undefined;
  };
  const currency = numberOf('currency', /^\d{1,4}$/);
  return numberOf('currencyExponent', /^0?\d$/) ?? (currency === undefined ? undefined : decimalsOfCurrency(currency));
}

function readBytes(text: string, form: Exclude<Form, 'amount'>): string | undefined {
  const hex = compact(text);
  if (form !== 'dol' && 'digits' in form) {
    return /^\d+$/.test(hex) && hex.length <= form.digits ? hex.padStart(form.digits, '0') : undefined;
  }
  const [min, max] = form === 'dol' ? [1, 252] : form.hex;
  if (!/^[0-9A-F]+$/.test(hex) || hex.length % 2 || hex.length < 2 * min || hex.length > 2 * max) return undefined;
  // Some makers keep a list's length in front of it.
  return form === 'dol' && parseInt(hex.slice(0, 2), 16) === hex.length / 2 - 1 ? hex.slice(2) : hex;
}

function expected(form: Form): string {
  if (form === 'amount') return 'an amount in minor units, such as 5000 or 000000005000, or four bytes under 9F1B';
  if (form === 'dol') return 'a list of tags and lengths in hex';
  return 'digits' in form
    ? `a number of up to ${form.digits} digits`
    : `${[...new Set(form.hex)].join(' to ')} bytes in hex`;
}

/** Gathers a file's applications, with what was wrong or left out. */
class Reading {
  readonly warnings = new Set<string>();
  private readonly faults: string[] = [];
  private readonly found = new Map<string, { application: Application; place: string }>();
  private readonly leftOut = new Map<string, { field: string; reason: string; aids: string[] }>();
  private readonly units = new Set<string>();

  constructor(
    private readonly decimals: number,
    private readonly chosen?: string[],
  ) {}

  add({ fields, fault }: Entry, place: string): void {
    if (fault) return void this.faults.push(`${place}: ${fault}`);
    // A short value beside the AID, under a name such as appId, only numbers the entry.
    const values = fields.filter(({ name }) => isAidName(name)).map(({ value }) => compact(value));
    const aids = new Set(values.filter(({ length }) => length >= 10));
    const [aid = ''] = aids;
    if (aids.size > 1) return void this.faults.push(`${place}: there is more than one AID. Give each its own entry.`);
    if (this.chosen && !this.chosen.includes(aid)) return;
    if (!readBytes(aid, { hex: [5, 16] }))
      return void this.faults.push(`${place}: the AID must be 5 to 16 bytes in hex.`);

    for (const { name, value, section } of fields) {
      const isSetting = settingOf(name, section) !== undefined;
      if (isSetting && !value) this.leaveOut(name, 'it has no value', aid);
      else if (!isSetting && value && !isAidName(name)) this.leaveOut(name, whyLeftOut(name), aid);
    }
    const { transactionType = '00', ...tags } = this.tagsOf(givenIn(fields), aid, `${place} (${aid})`);
    const earlier = this.found.get(aid + transactionType);
    if (!earlier) {
      const application = { aid, ...(transactionType !== '00' && { transactionType }), tags };
      return void this.found.set(aid + transactionType, { application, place });
    }
    const kept = earlier.application.tags;
    const differing = Object.keys(tags).filter((name) => kept[name] !== tags[name]);
    if (differing.length > 0) {
      const used = earlier.place.toLowerCase();
      this.warnings.add(`${place} repeats ${aid} with another ${differing.join(', ')}. Only ${used} was used.`);
    }
  }

  finish(): ApplicationFile {
    const { faults, units, warnings, decimals } = this;
    if (units.has('major') && units.has('minor')) {
      faults.push(
        'Some amounts have a decimal point and others have none, so their units are unclear. Write all alike.',
      );
    }
    if (units.has('major')) warnings.add('The amounts have a decimal point, so they were read as major units.');
    const applications = [...this.found.values()].map(({ application }) => application);
    const missing = this.chosen?.filter((aid) => !applications.some((found) => found.aid === aid)) ?? [];
    if (missing.length > 0) faults.push(`The file does not list ${missing.join(', ')}.`);
    if (faults.length > MAX_FAULTS) faults.splice(MAX_FAULTS, Infinity, 'There are more faults.');
    if (faults.length > 0) throw refuse(faults.join('\n'));
    return { applications, leftOut: [...this.leftOut.values()], decimals, warnings: [...warnings] };
  }

  private tagsOf(given: Given[], aid: string, place: string): Record<string, string> {
    const decimals = decimalsIn(given) ?? this.decimals;
    const tags: Record<string, string> = {};
    for (const name of settingNames) {
      const all = given.filter(({ setting }) => setting.name === name);
      const top = all.reduce((rank, { setting }) => Math.max(rank, setting.rank), -Infinity);
      const best = all.filter(({ setting }) => setting.rank === top);
      const [value, other] = new Set(best.flatMap((field) => this.valueOf(field, decimals, place) ?? []));
      if (other !== undefined) {
        this.warnings.add(
          `${place}: ${name} is given as both ${value} and ${other}, and was left out. Set it yourself.`,
        );
      } else if (value !== undefined) tags[name] = value;
      for (const field of all) {
        const isOverruled = field.setting.rank < top && field.value !== best[0]?.value;
        if (isOverruled) this.leaveOut(field.name, `${best[0]?.name} gives ${name} instead`, aid);
      }
    }
    return tags;
  }

  /** A limit or an action code that cannot be read is a fault. Any other such value is left out with a warning. */
  private valueOf({ name, value, setting }: Given, decimals: number, place: string): string | undefined {
    const { form } = setting;
    const amount = form === 'amount' ? readAmount(value, name, setting, decimals) : undefined;
    if (amount) this.units.add(amount.written);
    if (amount?.otherwise) {
      const readings = `It was read as ${amount.value}, and might mean ${amount.otherwise}.`;
      this.warnings.add(`${place}: ${name} could be binary or decimal. ${readings}`);
    }
    const read = form === 'amount' ? amount?.value : readBytes(value, form);
    if (read !== undefined) return read;
    const message = `${place}: ${name} must be ${expected(form)}`;
    if (/limit|tac|transactionType/i.test(setting.name)) this.faults.push(`${message}.`);
    else this.warnings.add(`${message}, and was left out.`);
    return undefined;
  }

  private leaveOut(field: string, reason: string, aid: string): void {
    const item = this.leftOut.get(field + reason) ?? { field, reason, aids: [] };
    this.leftOut.set(field + reason, item);
    if (!item.aids.includes(aid)) item.aids.push(aid);
  }
}
