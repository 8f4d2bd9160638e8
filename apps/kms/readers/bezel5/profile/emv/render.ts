import { encodeTlv, type Tlv } from '#card';
import { emvLimits } from '#protocol';
import { ProfileError } from '../../../../profiles/document/error.js';
import { ValueError } from '../../../../profiles/document/review.js';
import type { Bezel5Spec, TagTemplate, TagValues } from '../spec.js';
import { encodeValue } from '../values.js';
import { describeTag } from './dictionary.js';
import { fillTemplate, variablesIn } from './template.js';

/** PM098 p. 100. The manual gives no limit for terminal data, so the same one is kept. */
export const MAX_RECORD_BYTES = emvLimits.applicationBytes;

export interface RenderedEmv {
  terminal: Tlv[];
  /** `tags` leaves out 9F06 and 9C, which are `aid` and `transactionType`. */
  applications: { aid: Buffer; transactionType: number; tags: Tlv[] }[];
}

/** The manifest columns that a profile's templates need, apart from `serial`. */
export function templateVariables({ emv }: Bezel5Spec): string[] {
  const variables = [emv?.terminal ?? {}, ...(emv?.applications.map(({ tags }) => tags) ?? [])]
    .flatMap((tags) => Object.values(tags))
    .flatMap((value) => (typeof value === 'string' ? [] : variablesIn(value.template)));
  return [...new Set(variables)].filter((name) => name !== 'serial').sort();
}

/** One device's EMV data, in tag order. `values` holds its manifest columns and its `serial`. */
export function renderEmv({ emv }: Bezel5Spec, values: Record<string, string>): RenderedEmv {
  return {
    terminal: renderTags(emv?.terminal ?? {}, values),
    applications: (emv?.applications ?? []).map(({ aid, transactionType, tags }) => ({
      aid: Buffer.from(aid, 'hex'),
      transactionType,
      tags: renderTags(tags, values, aid),
    })),
  };
}

/** The size of a record on the wire. An application's also holds its AID and transaction type. */
export function recordBytes(tags: Tlv[], aid?: string): number {
  return encodeTlv(tags).length + (aid ? 3 + aid.length / 2 + 3 : 0);
}

function renderTags(tags: TagValues, values: Record<string, string>, aid?: string): Tlv[] {
  let mayGrow = false;
  const list = Object.entries(tags)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([tag, value]) => {
      if (typeof value === 'string') return { tag, value: Buffer.from(value, 'hex') };
      mayGrow ||= value.format.min < value.format.max;
      return { tag, value: Buffer.from(renderTemplate(tag, value, values), 'hex') };
    });
  if (mayGrow && recordBytes(list, aid) > MAX_RECORD_BYTES) {
    const record = aid ? `the application ${aid}` : 'the terminal data';
    throw new ProfileError(`With this device's values, ${record} is past the limit of 1,024 bytes.`);
  }
  return list;
}

function renderTemplate(tag: string, { template, format }: TagTemplate, values: Record<string, string>): string {
  const valueOf = (name: string) => {
    const value = Object.hasOwn(values, name) ? values[name] : undefined;
    if (!value) throw new ValueError(`needs a value for ${name}, which this device does not have.`);
    if (/^\d([.,]\d+)?E\+\d+$/i.test(value)) throw new ValueError(`cannot use ${name}, which a spreadsheet rounded.`);
    return value;
  };
  try {
    return encodeValue(fillTemplate(template, valueOf), format);
  } catch (error) {
    if (!(error instanceof ValueError)) throw error;
    throw new ProfileError(`The tag ${describeTag(tag)}, made from ${template}, ${error.message}`);
  }
}
