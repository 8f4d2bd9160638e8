import type { ReaderResult, StationEvent } from '../events.js';

export type BriefingEvent = Extract<StationEvent, { type: 'briefing' }>;

/** Rounded up, so that it never says that no time is left while some is. */
export function timeLeft(seconds: number): string {
  const minutes = Math.max(0, Math.ceil(seconds / 60));
  const [hours, days] = [Math.floor(minutes / 60), Math.floor(minutes / 1440)];
  if (days > 1) return `${days} days`;
  return hours > 0 ? `${hours} h ${minutes % 60} min` : `${minutes} min`;
}

/** What the operator checks against the work order: for whom, under which keys, and who answers for it. */
export function briefingLines({ work, operators, onShift }: BriefingEvent, secondsLeft: number | null) {
  const left = secondsLeft === null ? '' : `, ${timeLeft(secondsLeft)} left`;
  return {
    work: work && `Merchant: ${work.merchant}. Profile: ${work.profile.name} version ${work.profile.version}`,
    keys: work && `Key check values: ${[...new Set(work.keys.map(({ name, kcv }) => `${name}=${kcv}`))].join(', ')}`,
    people: `${onShift ? 'On shift' : 'Operator'}: ${operators.join(' and ')}${left}`,
  };
}

/** The slots of a Bezel5 share one initial KSN, and those of a pad do not. */
export function ksnsOf({ keys = [] }: ReaderResult): string {
  const ksns = [...new Set(keys.map(({ ksn }) => ksn))];
  return ksns.length > 0 ? `KSN ${ksns.join(', ')}` : '';
}
