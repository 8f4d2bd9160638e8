import { emvLimits } from '#protocol';
import { ValueError, type Review } from '../../../../profiles/document/review.js';
import type { Entry } from '../../../../profiles/document/yaml-tree.js';
import type { ApplicationSpec, EmvSpec, TagValues } from '../spec.js';
import { readHex } from '../values.js';
import { describeTag, factoryAids, requiredTerminalTags } from './dictionary.js';
import { MAX_RECORD_BYTES, recordBytes } from './render.js';
import { currencyDecimals, readTags } from './tags.js';

/** The first two digits of an ISO 8583 processing code. */
const transactionTypes = new Map([
  ['purchase', '00'],
  ['cash', '01'],
  ['cashback', '09'],
  ['refund', '20'],
]);

/** Also gives the digits after the point in the terminal's currency. */
export function readEmv(review: Review, entry: Entry | undefined): { emv?: EmvSpec; decimals: number } {
  const fields = review.fields(entry, ['terminal', 'applications', 'capks']);
  const terminalEntries = review.map(fields.terminal);
  const decimals = currencyDecimals(review, terminalEntries) ?? 2;
  const terminal = readTags(review, terminalEntries, decimals);
  if (fields.terminal && terminalEntries.length) {
    checkSize(review, fields.terminal, terminal);
    const missing = requiredTerminalTags.filter((tag) => !(tag in terminal)).map(describeTag);
    if (missing.length) {
      review.warn(fields.terminal, `the manual also requires ${missing.join(', ')}. Readers keep what they have.`);
    }
  }
  const applications = fields.applications ? readApplications(review, fields.applications, decimals) : [];
  const capks = review.name(fields.capks);
  const saysNothing = !terminalEntries.length && !applications.length && !capks;
  return { emv: saysNothing ? undefined : { terminal, applications, capks }, decimals };
}

function readApplications(review: Review, entry: Entry, decimals: number): ApplicationSpec[] {
  const items = review.list(entry);
  const found = new Map<string, { application: ApplicationSpec; line: number }>();
  for (const item of items) {
    const application = readApplication(review, item, decimals);
    if (!application) continue;
    const key = `${application.aid} ${application.transactionType.toString(16).padStart(2, '0')}`;
    const earlier = found.get(key);
    if (earlier) review.mistake(item, `line ${earlier.line} has the same AID and transaction type. Merge the two.`);
    found.set(key, { application, line: item.line });
  }
  const applications = [...found].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, { application }]) => application);

  const added = applications.filter(({ aid, transactionType }) => transactionType || !factoryAids.includes(aid));
  if (items.length > emvLimits.applications) {
    review.mistake(
      entry,
      `a reader holds at most ${emvLimits.applications} applications, and there are ${items.length}.`,
    );
  } else if (factoryAids.length + added.length > emvLimits.applications) {
    review.warn(
      entry,
      `a new reader probably has ${factoryAids.length} of its ${emvLimits.applications} places for applications in use, ` +
        `and this profile adds ${added.length}. The reader may refuse some.`,
    );
  }
  return applications;
}

function readApplication(review: Review, entry: Entry, terminalDecimals: number): ApplicationSpec | undefined {
  const fields = review.fields(entry, ['aid', 'transactionType', 'tags']);
  const entries = review.map(fields.tags);
  const take = (tag: string, field: Entry | undefined) => {
    const at = entries.findIndex(({ name }) => name.toUpperCase() === tag);
    const [byNumber] = at < 0 ? [] : entries.splice(at, 1);
    if (byNumber && field) review.mistake(byNumber, `${tag} repeats ${field.name} on line ${field.line}. Keep one.`);
    return field ?? byNumber;
  };
  const aidEntry = take('9F06', fields.aid);
  if (!aidEntry) review.mistake(entry, 'each application needs an aid.');
  const aid = review.value(aidEntry, (text) => readHex(text, 5, 16));
  const type = review.value(take('9C', fields.transactionType), readTransactionType);
  const tags = readTags(review, entries, currencyDecimals(review, entries) ?? terminalDecimals);
  if (!aid) return undefined;
  checkSize(review, entry, tags, aid);
  return { aid, transactionType: parseInt(type ?? '00', 16), tags };
}

function readTransactionType(text: string): string {
  const type = transactionTypes.get(text.trim().toLowerCase()) ?? text.trim();
  if (/^[0-9a-f]{1,2}$/i.test(type)) return type;
  throw new ValueError(`must be one byte in hex, or one of ${[...transactionTypes.keys()].join(', ')}.`);
}

function checkSize(review: Review, entry: Entry, tags: TagValues, aid?: string): void {
  const least = Object.entries(tags).map(([tag, value]) => ({
    tag,
    value: Buffer.alloc(typeof value === 'string' ? value.length / 2 : value.format.min),
  }));
  const size = recordBytes(least, aid);
  if (size > MAX_RECORD_BYTES) review.mistake(entry, `these tags take ${size} bytes, past the limit of 1,024.`);
}
