export interface Target {
  is: 'at least' | 'at most' | 'under';
  limit: number;
}

export interface Figure {
  name: string;
  value: number;
  unit: string;
  /** The measurements from which the value was calculated. */
  from: string;
  /** A figure with no target is only reported. */
  target?: Target;
}

export const atLeast = (limit: number): Target => ({ is: 'at least', limit });
export const atMost = (limit: number): Target => ({ is: 'at most', limit });
export const under = (limit: number): Target => ({ is: 'under', limit });

export function verdict({ value, target }: Figure): 'met' | 'missed' | null {
  if (!target) return null;
  const { is, limit } = target;
  return { 'at least': value >= limit, 'at most': value <= limit, under: value < limit }[is] ? 'met' : 'missed';
}

export const rounded = (value: number) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });

export function percentile(values: readonly number[], fraction: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * fraction) - 1] ?? NaN;
}

export const median = (values: readonly number[]) => percentile(values, 0.5);

/** How many seconds the work took, and what it gave. */
export async function timed<T>(work: () => T | Promise<T>): Promise<[seconds: number, result: T]> {
  const started = performance.now();
  const result = await work();
  return [(performance.now() - started) / 1000, result];
}

/** Runs the contenders in turn, round after round, so that a change in the machine's load falls on all of them. */
export async function interleave<Name extends string, Result>(
  rounds: number,
  contenders: Record<Name, () => Result | Promise<Result>>,
): Promise<Record<Name, Result[]>> {
  const names = Object.keys(contenders) as Name[];
  const results = Object.fromEntries(names.map((name) => [name, [] as Result[]])) as Record<Name, Result[]>;
  for (let round = 0; round < rounds; round++) for (const name of names) results[name].push(await contenders[name]());
  return results;
}
