import { hash } from 'node:crypto';
import type { Plan } from '#api';
import type { CaKey } from '#card';
import type { Dialect } from '#protocol';
import { canonical } from '../canonical-json.js';
import type { Evidence } from '../database/entities/device.entity.js';
import type { ProfileSpec } from '../profiles/document/index.js';
import type { Conversation } from './conversation.js';
import type { KeyProof } from './dukpt-proofs.js';
import type { Standing } from './ledger/admission.js';
import { ask, type Script } from './script.js';

/** What a reader should become. */
export interface Target {
  spec: ProfileSpec;
  dialect: Dialect;
  caKeys: CaKey[];
}

export interface RunContext extends Target {
  reader: Conversation;
  /** The device's record when the run took it over. */
  standing: Standing;
  /** Its manifest columns, and `serial`. */
  values: Record<string, string>;
  /** Slot 1's answer to `90 06` before any key is loaded. */
  firstProof: KeyProof | undefined;
  warnings: string[];
}

/** One line of the manual: what to send, what the reply must show, and what to record. List it in `provision.ts`. */
export interface Step {
  title: string;
  /** The most that the reader's answers can show. */
  evidence: Plan['steps'][number]['evidence'];
  /** Its commands must not wait long behind those of earlier steps. */
  timely?: boolean;
  applies(target: Target): boolean;
  run(run: RunContext): Script;
}

const digestOf = (content: unknown) => hash('sha256', canonical(content)).slice(0, 32).toUpperCase();

/** Whether the record says that the reader holds exactly this content for an item. */
export const holds = ({ standing }: RunContext, item: string, content: unknown) =>
  standing.loaded[item] === digestOf(content);

/** Loads an item. Until that ends, the record says that the reader's content is unknown, so any run redoes it. */
export function* loading(item: string, content: unknown, evidence: Evidence, load: Script, keys?: string[]): Script {
  yield* ask('beginItem', { item, keys });
  yield* load;
  yield* ask('finishItem', { item, digest: digestOf(content), evidence, keys });
}
