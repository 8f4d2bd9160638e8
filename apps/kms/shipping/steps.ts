/** Which step may follow which, and what a step means for a reader's keys. */
import { factsOfStep, type ShippingStep, type StepFact, type StepFacts } from '#api';
import { invalid } from '../problem.js';
import type { KnownReader } from './readers.js';

/** Null is a reader with no step on record, such as one that was in the field before steps were recorded. */
type From = ShippingStep | null;

export const inTheRoom: From[] = ['received', 'unpacked', 'returned'];
/** Steps after which a reader is out of the room's hands, and of its merchant's. */
export const gone = ['sent-back', 'lost', 'destroyed'] as const;
export const isGone = (step: string | null): step is (typeof gone)[number] => gone.some((known) => known === step);

interface Rule {
  event: string;
  from: From[];
  /** A batch stands for all that it lists, or for those that it provisioned. */
  batchLines: 'listed' | 'provisioned';
  /** A batch's readers that have taken this step already. They are left out, as are those that are gone. */
  past: From[];
}

export const rules: Record<ShippingStep, Rule> = {
  received: {
    event: 'device.received',
    from: [null, 'lost', 'sent-back'],
    batchLines: 'listed',
    past: [...inTheRoom, 'packed'],
  },
  packed: {
    event: 'device.packed',
    from: [null, ...inTheRoom],
    batchLines: 'provisioned',
    past: ['packed', 'shipped', 'deployed'],
  },
  unpacked: { event: 'device.unpacked', from: ['packed'], batchLines: 'provisioned', past: [null, ...inTheRoom] },
  shipped: { event: 'device.shipped', from: ['packed'], batchLines: 'provisioned', past: ['shipped', 'deployed'] },
  deployed: { event: 'device.deployed', from: [null, 'shipped'], batchLines: 'provisioned', past: ['deployed'] },
  returned: {
    event: 'device.returned',
    from: [null, 'shipped', 'deployed'],
    batchLines: 'provisioned',
    past: ['returned'],
  },
  'sent-back': { event: 'device.sent-back', from: [null, ...inTheRoom], batchLines: 'listed', past: [] },
  lost: {
    event: 'device.lost',
    from: [null, ...inTheRoom, 'packed', 'shipped', 'deployed', 'sent-back'],
    batchLines: 'listed',
    past: [],
  },
  destroyed: {
    event: 'device.destroyed',
    from: [null, ...inTheRoom, 'shipped', 'deployed', 'sent-back'],
    batchLines: 'listed',
    past: [],
  },
};

export const inWords = (step: ShippingStep) => step.replace('-', ' ');

export function checkFacts(step: ShippingStep, facts: StepFacts, recorder: string): void {
  const { required, optional } = factsOfStep[step];
  const lacking = required.filter((fact) => facts[fact] === undefined);
  if (lacking.length > 0) {
    throw invalid('fact_required', `To record readers as ${inWords(step)}, give: ${lacking.join(', ')}.`);
  }
  const extra = (Object.keys(facts) as StepFact[]).filter(
    (fact) => facts[fact] !== undefined && !required.includes(fact) && !optional.includes(fact),
  );
  if (extra.length > 0) throw invalid('unexpected_fact', `The step ${step} does not take: ${extra.join(', ')}.`);
  if (facts.witness?.toLowerCase() === recorder) {
    throw invalid('own_witness', 'The witness must be someone other than the person who records the destruction.');
  }
}

function adviceFor(from: From, to: ShippingStep): string {
  if (from === 'destroyed') return '';
  if (from === 'lost' || from === 'sent-back') return ' If it is here again, record it as received.';
  if (from === 'packed') return to === 'deployed' ? ' Ship its carton first.' : ' Unpack its carton first.';
  if (from === 'shipped' || from === 'deployed') return ' If it has come back, record it as returned.';
  return to === 'shipped' ? ' Pack it first.' : to === 'deployed' ? ' Pack and ship it first.' : '';
}

/** Why this reader cannot take this step, if it cannot. */
export function faultOf(reader: KnownReader, to: ShippingStep): string | undefined {
  const { serial, step: from, carton, state } = reader;
  const isSecondInspection = to === 'received' && reader.sealBroken && inTheRoom.includes(from);
  if (!rules[to].from.includes(from) && !isSecondInspection) {
    const where = from === null ? 'in no carton' : inWords(from) + (carton ? ` in the carton ${carton}` : '');
    if (from === to) return `${serial} is already ${where}.`;
    return `${serial} is ${where}, so it cannot be ${inWords(to)}.${adviceFor(from, to)}`;
  }
  if (to === 'returned' && state === null) return `${serial} has never been keyed here. Record it as received.`;
  return to === 'packed' || to === 'shipped' || to === 'deployed' ? unfitForUse(reader, to) : undefined;
}

function unfitForUse({ serial, state, keys, merchant }: KnownReader, to: ShippingStep): string | undefined {
  const refused = `so it cannot be ${to}`;
  if (state === null) return `${serial} has not been provisioned, ${refused}.`;
  if (state !== 'provisioned') return `${serial} is ${state}, ${refused}.`;
  const unsafe = keys.find(({ bdkState }) => bdkState === 'compromised' || bdkState === 'destroyed');
  if (unsafe) return `${serial} has a key from ${unsafe.bdk}, which is ${unsafe.bdkState}, ${refused}. Re-key it.`;
  const foreign = keys.find((key) => key.merchant !== merchant);
  return foreign && `${serial} belongs to ${merchant} but has a key of ${foreign.merchant}, ${refused}. Re-key it.`;
}

/** What a step does to the readers that are on record as devices. */
export function withdrawalFor(step: ShippingStep, { seal }: StepFacts): 'quarantine' | 'retire' | undefined {
  if (step === 'destroyed') return 'retire';
  return isGone(step) || seal === 'broken' ? 'quarantine' : undefined;
}
