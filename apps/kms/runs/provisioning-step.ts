import { hash } from 'node:crypto';
import type { Plan } from '#api';
import { canonical } from '../canonical-json.js';
import type { Evidence } from '../database/entities/device.entity.js';
import type { CommonOperations } from './operations.js';
import { overlapped } from './overlap.js';
import { askerFor, type AckTest, type Script } from './script.js';

const ask = askerFor<CommonOperations>();

/** One part of provisioning: what to send, what the reply must show, and what to record. */
export interface ProvisioningStep<Target, Run> {
  title: string;
  /** The most that the reader's answers can show. */
  evidence: Plan['steps'][number]['evidence'];
  /** Its commands must not wait long behind those of earlier steps. */
  timely?: boolean;
  applies(target: Target): boolean;
  run(run: Run): Script;
}

/** Runs the steps that apply, in order, and shows the operator each one's title. */
export function runSteps<Target, Run extends Target>(
  steps: ProvisioningStep<Target, Run>[],
  run: Run,
  isAck: AckTest,
): Script {
  const needed = steps.filter((step) => step.applies(run));
  const tasks = needed.map((step, done) => ({
    stage: { title: step.title, progress: (done + 1) / (needed.length + 1) },
    timely: step.timely,
    start: () => step.run(run),
  }));
  return overlapped(tasks, isAck);
}

const digestOf = (content: unknown) => hash('sha256', canonical(content)).slice(0, 32).toUpperCase();

/** Whether the record says that the reader holds exactly this content for an item. */
export const holds = (
  { recordedState }: { recordedState: { loaded: Record<string, string> } },
  item: string,
  content: unknown,
) => recordedState.loaded[item] === digestOf(content);

/** Loads an item. Until that ends, the record says that the reader's content is unknown, so any run redoes it. */
export function* loading(item: string, content: unknown, evidence: Evidence, load: Script, keys?: string[]): Script {
  yield* ask('beginItem', { item, keys });
  yield* load;
  yield* ask('finishItem', { item, digest: digestOf(content), evidence, keys });
}
