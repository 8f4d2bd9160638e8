import { toHex } from '#dukpt';
import { expectedWalletDigest, outputs, walletKeysBlock, wireBytes } from '#protocol';
import { measureDryRun } from '../../runs/dry-run.js';
import type { MeasuredPlan } from '../../runs/provisioner.js';
import type { ReaderCommand } from '../../runs/script.js';
import type { Bezel5Operations } from './operations/index.js';
import type { Bezel5Spec, EmvSpec } from './profile/spec.js';
import { provision, steps } from './provision.js';
import { linkRules } from './replies.js';
import type { Target } from './run-context.js';
import { rolloverOf } from './steps/dukpt.js';

const zeros = (length: number) => Buffer.alloc(length);
const serial = '00000001';

/** Replies whose length the manual does not give are counted at their shortest, so a real run takes a little longer. */
export function plan(wanted: Target, baud: number): Promise<MeasuredPlan> {
  const target = { ...wanted, spec: withoutTemplates(wanted.spec) };
  const merchantKeys = target.spec.wallet?.merchantKeys.map(() => ({ key: zeros(16), mid: zeros(2) }));
  const walletBlock = merchantKeys ? walletKeysBlock(merchantKeys) : zeros(0);
  const operations = sampleOperations(walletBlock);
  const replyTo = sampleReplies(target, walletBlock);
  return measureDryRun(
    { script: () => provision(target), steps, link: linkRules, operations, replyTo, bytesOnWire },
    baud,
  );
}

/** Replaces each per-device value with the shortest that it could be. */
function withoutTemplates({ emv, ...spec }: Bezel5Spec): Bezel5Spec {
  if (!emv) return spec;
  const fill = (tags: EmvSpec['terminal']) =>
    Object.fromEntries(
      Object.entries(tags).map(([tag, value]) => [
        tag,
        typeof value === 'string' ? value : '30'.repeat(value.format.min),
      ]),
    );
  const applications = emv.applications.map((application) => ({ ...application, tags: fill(application.tags) }));
  return { ...spec, emv: { ...emv, terminal: fill(emv.terminal), applications } };
}

function bytesOnWire({ framing, message }: ReaderCommand, reply: Buffer): number {
  if (framing !== 'protocol2' && framing !== 'blp') return reply.length;
  const answer = framing === 'blp' ? reply : wireBytes({ framing, message: reply });
  return wireBytes({ framing, message }).length + answer.length;
}

function sampleReplies(target: Target, walletBlock: Buffer): (command: ReaderCommand) => Buffer {
  const status = Buffer.of(0, 0, 0, 1, 1);
  const set = (at: number, value: number) => () => ((status[at] = value), '^');
  let application: Buffer = zeros(0);
  const replies: [start: string, reply: (message: Buffer) => Buffer | string][] = [
    ['70', () => serial],
    ['71', () => '131210,BE50131A:V1.G'],
    ['7F', () => zeros(4)],
    ['\x90\x03', () => zeros(18)],
    ['\x90\x06', () => `710${toHex(zeros(18))}`],
    ['\x90\x05', set(2, rolloverOf(target) - 1)],
    ['\x90\x07', () => Buffer.from(status)],
    ['\x90\x12', set(0, outputs.indexOf(target.spec.output))],
    ['\x90\x10', () => zeros(256)],
    ['D\x08', () => zeros(20)],
    ['D\x0a', () => toHex(expectedWalletDigest(walletBlock))],
    ['T15', (message) => ((application = message.subarray(3)), '^')],
    ['T19', () => application],
    ['I0', () => target.caKeys.map(({ rid, index }) => rid + index).join(' ')],
    ['ISl', () => zeros(1)],
  ];

  return ({ framing, message }) => {
    if (framing === 'power-cycle') return Buffer.from(':');
    const reply = replies.find(([start]) => message.toString('latin1').startsWith(start))?.[1](message) ?? '^';
    return typeof reply === 'string' ? Buffer.from(reply, 'latin1') : reply;
  };
}

function sampleOperations(walletBlock: Buffer): Bezel5Operations {
  const give =
    <Answer>(answer: Answer) =>
    () =>
      Promise.resolve(answer);
  const nothing = () => undefined;
  const signature = zeros(256);
  const issued = new Set<number>();
  let hostKey = 'the factory key';
  return {
    now: () => new Date(),
    random: zeros,
    name: give(serial),
    screen: give({ values: { serial }, hostKeys: [] }),
    admit: give({ standing: { slots: {}, loaded: {}, recorded: {}, renewSession: false } }),
    openChallenge: () => Promise.resolve({ hostKey, random: zeros(16) }),
    signHostKey: ({ next }) => ((hostKey = next), Promise.resolve([signature, signature])),
    signInitialKey: ({ slot }) => (issued.add(slot), Promise.resolve(signature)),
    checkProof: ({ slot }) => Promise.resolve(issued.has(slot)),
    signOutput: give(signature),
    signWalletKey: give(signature),
    signThrowawayKey: give({ key: zeros(16), signature }),
    signThrowawayWalletKey: give({ key: zeros(16), signature }),
    encryptSessionId: give(zeros(16)),
    wrapWalletKeys: give(walletBlock),
    recordHostKey: give(undefined),
    recordWalletKeys: give(undefined),
    checkTestCard: give('passed' as const),
    recordSessionId: nothing,
    beginItem: nothing,
    finishItem: nothing,
    recordReplies: nothing,
  };
}
