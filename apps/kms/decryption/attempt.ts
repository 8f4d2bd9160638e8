import type { Decryption, Reencryption } from '#api';
import type { EventInput } from '../audit/change.js';
import type { Used } from '../audit/withdrawals.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import type { Caller } from '../http/caller.js';
import type { In } from '../http/routing.js';
import { asProblem, type Problem } from '../problem.js';
import type { HeldKey } from './lookup-results.js';
import type { Use } from './replays.js';

export interface DecryptRequest {
  caller: Caller;
  /** As they were sent. */
  items: unknown[];
  idempotencyKey?: string;
  passOn?: Pick<In<'reencrypt'>, 'to' | 'content'>;
}

export type Outcome = Decryption | Reencryption | Problem;

/**
 * One ciphertext under one KSN, or one card number behind a masked one (see `trials.ts`). The digests are keyed, since
 * a caller may have put a card number in any field.
 */
export interface Trial {
  /** Of the merchant, the kind of token and the KSN. */
  scope: string;
  /** Of the scope, and of everything that the caller can vary to ask something new. */
  digest: string;
  ksn: string;
  allowance: number;
  /** The IDs of the keys under which the device goes through its counter twice. */
  twoLapKeys: number[];
  /** It is refused past the limit like any other, but uses up nothing. */
  isFree: boolean;
}

/** One item of a request. Thousands wait for a commit at once, so it keeps only what the event and the answer need. */
export class Attempt {
  format: Decryption['format'] | undefined = undefined;
  ksn: string | undefined = undefined;
  /** Set as soon as the swipe is known to be from one of the merchant's devices, so that a refusal can name it. */
  device: string | undefined = undefined;
  /** Set only once it is known not to be a card number. */
  reference: string | undefined = undefined;
  problem: Problem | undefined = undefined;
  /** It was refused, and held card data in clear. */
  wasClear = false;
  /** Its device is on record as in a carton, sent back, lost or destroyed. */
  isUnexpected = false;
  /** The key, the use and the answer are set together, once the item has decrypted. */
  key: KeyRecord | undefined = undefined;
  use: Use | undefined = undefined;
  answer: Decryption | Reencryption | undefined = undefined;
  /** Set if the item counts against a limit on trials, whether or not it opens. */
  trial: Trial | undefined = undefined;
  /** Set when the key has few transactions left, and nobody has been told. */
  runningLow: { held: HeldKey; left: number } | undefined = undefined;

  constructor(
    readonly request: DecryptRequest,
    readonly position: number,
    /** The digests of the group's trials that an earlier round found to be past the limit. */
    readonly barred: ReadonlySet<string>,
  ) {}

  /** An item's own fault is its outcome. A fault of ours or of the database fails the group, and nothing is released. */
  refuse(error: unknown): undefined {
    const problem = asProblem(error);
    if (!problem || problem.code === 'sealed') throw error;
    problem.recorded = true;
    this.problem = problem;
  }

  /** A refusal may have come of trying any key. */
  get used(): Used {
    const { device, key, request } = this;
    const keys = key && (request.passOn ? [key.name, request.passOn.to] : [key.name]);
    return { merchant: request.caller.merchant, device, keys };
  }

  /** A detail's members are in alphabetical order, which spares `canonical` a sort. */
  get event(): EventInput {
    const { format, device, key, problem, use, answer, reference } = this;
    const { caller, passOn } = this.request;
    const { merchant } = caller;
    // The KSN is recorded only once it is known to be one: a caller may have put anything in that field.
    const ksn = use || device ? this.ksn : undefined;
    if (problem) {
      const outcome = problem.status < 500 ? 'refused' : 'failed';
      return {
        kind: 'card.refused',
        outcome,
        device,
        merchant,
        key,
        detail: { code: problem.code, format, ksn, reference },
      };
    }
    const replay = use?.replay ?? false;
    if (!passOn) {
      return {
        kind: 'card.decrypted',
        device,
        merchant,
        key,
        detail: { format, ksn, mac: answer?.mac, reference, replay, revealed: caller.reveal },
      };
    }
    const toKcv = answer && 'kcv' in answer ? answer.kcv : undefined;
    return {
      kind: 'card.reencrypted',
      device,
      merchant,
      key,
      detail: { format, ksn, mac: answer?.mac, reference, replay, to: passOn.to, toKcv },
    };
  }

  get outcome(): Outcome {
    if (this.problem) return this.problem;
    if (!this.answer) throw new Error('An item was neither opened nor refused.');
    this.answer.replay = this.use?.replay ?? false;
    return this.answer;
  }
}
