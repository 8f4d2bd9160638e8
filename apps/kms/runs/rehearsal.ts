import type { Plan } from '#api';
import { toHex } from '#dukpt';
import { commands, expectedWalletDigest, outputs, walletKeysBlock, wireBytes } from '#protocol';
import type { EmvSpec, ProfileSpec } from '../profiles/document/index.js';
import { exchangeName, play, type Journal } from './journal.js';
import type { Ledger } from './ledger/ledger.js';
import { provision, steps } from './provision.js';
import type { Target } from './run-context.js';
import type { Outgoing } from './script.js';
import { rolloverOf } from './steps/dukpt.js';
import { guardsOf } from './wire.js';

const zeros = (length: number) => Buffer.alloc(length);
const serial = '00000001';
/** A start bit, eight data bits and a stop bit. */
const bitsInByte = 10;

/**
 * Runs the real script against a sketch of a new reader that accepts everything, and counts the bytes.
 * Replies whose length the manual does not give are counted at their least, so a real run takes a little longer.
 */
export async function rehearse(wanted: Target, baud: number): Promise<Pick<Plan, 'steps' | 'bytes' | 'seconds'>> {
  const target = { ...wanted, spec: withoutTemplates(wanted.spec) };
  const merchantKeys = target.spec.wallet?.merchantKeys.map(() => ({ key: zeros(16), mid: zeros(2) }));
  const walletBlock = merchantKeys ? walletKeysBlock(merchantKeys) : zeros(0);
  const ledger = sketchLedger(walletBlock);
  const answer = sketchReader(target, walletBlock);
  const seconds = (bytes: number) => Math.round((bytes * bitsInByte * 100) / baud) / 100;

  const planned: Plan['steps'] = [];
  const journal: Journal = [];
  for (const position = { title: '', progress: 0 }; ;) {
    const next = await play(provision(target), journal, ledger, position);
    if ('result' in next) break;
    const { commands: sent, guard = zeros(0) } = next.exchange;
    const { before, after } = guardsOf(next.exchange);
    const replies = sent.map(answer);
    for (const [at, command] of sent.entries()) {
      const { title } = command.stage ?? position;
      let step = planned.at(-1);
      if (step?.title !== title) {
        const evidence = steps.find((known) => known.title === title)?.evidence ?? 'none';
        planned.push((step = { title, evidence, commands: [], bytes: 0, seconds: 0 }));
      }
      const guards = Number(before[at]) + Number(after && at === sent.length - 1);
      step.bytes +=
        guards * bytesOnWire(commands.serialNumber(), guard) + bytesOnWire(command, replies[at] ?? zeros(0));
      step.commands.push(command.label);
      step.seconds = seconds(step.bytes);
    }
    journal.push([exchangeName(next.exchange), replies]);
  }
  const bytes = planned.reduce((sum, step) => sum + step.bytes, 0);
  return { steps: planned, bytes, seconds: seconds(bytes) };
}

/** Each per-device value stands in at its shortest. */
function withoutTemplates({ emv, ...spec }: ProfileSpec): ProfileSpec {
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

function bytesOnWire({ framing, message }: Outgoing, reply: Buffer): number {
  if (framing === 'swipe') return reply.length;
  const answer = framing === 'blp' ? reply : wireBytes({ framing, message: reply });
  return wireBytes({ framing, message }).length + answer.length;
}

function sketchReader(target: Target, walletBlock: Buffer): (command: Outgoing) => Buffer {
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

  return ({ message }) => {
    const reply = replies.find(([start]) => message.toString('latin1').startsWith(start))?.[1](message) ?? '^';
    return typeof reply === 'string' ? Buffer.from(reply, 'latin1') : reply;
  };
}

function sketchLedger(walletBlock: Buffer): Ledger {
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
    recordSessionId: nothing,
    beginItem: nothing,
    finishItem: nothing,
    recordReplies: nothing,
  };
}
