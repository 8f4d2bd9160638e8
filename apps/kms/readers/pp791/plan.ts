import { commands, controls, type Flow, type KeySet } from '#pp791';
import { measureDryRun } from '../../runs/dry-run.js';
import type { LinkRules } from '../../runs/provisioner.js';
import type { ReaderCommand } from '../../runs/script.js';
import { stages } from './loading.js';
import { keySetOf, type PadSpec, type SlotKey } from './profile.js';
import { provision } from './provision.js';

/** Replies of the right form and size, by the message's ID. */
const samples: Record<string, string> = {
  '02': '02',
  '04': '04F',
  '06': '06PAD000000001',
  16: '160',
  76: `710${'1'.repeat(32)}`,
  90: '910',
  94: '910',
  96: String.fromCharCode(controls.ack),
};

const framingBytes = 3;
const loadInitialKey = (set: KeySet) => commands.loadInitialKey(set, '0'.repeat(104));
const nothing = () => undefined;

const operations = {
  name: () => 'PAD000000001',
  screen: nothing,
  admit: () => ({ held: [], ownLoadingKey: false }),
  beginItem: nothing,
  finishItem: nothing,
  newLoadingKey: () => ({ command: commands.loadLoadingKey(Buffer.alloc(16)), kcv: '' }),
  issueInitialKey: ({ slot }: SlotKey) => ({ command: loadInitialKey(keySetOf(slot)), warnings: [] }),
  checkProof: () => true,
};

/** The frame and its ACK; then the reply, its ACK and any EOT. */
function bytesOnWire({ message, reply: flow }: ReaderCommand, reply: Buffer): number {
  const answers: Record<Flow, number> = {
    none: 0,
    frame: reply.length + framingBytes + 1,
    'frame-eot': reply.length + framingBytes + 2,
    echo: message.length + framingBytes + 2,
  };
  return message.length + framingBytes + 1 + answers[flow as Flow];
}

/** The real script, against a new pad that takes everything at the first try. */
export function plan(spec: PadSpec, link: LinkRules, baud: number) {
  const steps = [
    { title: stages.loadingKey.title, evidence: 'acknowledged' as const },
    { title: stages.initialKeys.title, evidence: 'acknowledged' as const },
    { title: stages.prove.title, evidence: 'proven' as const },
  ];
  const replyTo = ({ message }: ReaderCommand) => Buffer.from(samples[message.toString('latin1', 0, 2)] ?? '');
  return measureDryRun({ script: () => provision(spec), steps, link, operations, replyTo, bytesOnWire }, baud);
}
