import { commands, readCode } from '#protocol';
import type { Problem } from '../../problem.js';
import type { LinkRules } from '../../runs/provisioner.js';
import { failure, firstRefused, type ReaderCommand, type Replies } from '../../runs/script.js';

export const isAck = (reply: Buffer | undefined) => reply !== undefined && readCode(reply) === 'done';

export const linkRules: LinkRules = {
  identityCommand: commands.serialNumber(),
  isAck,
  mayChangeReader: ({ reply }) => reply === 'code',
};

/** The first command that had to be acknowledged and was not, as a failure. */
export function unacknowledged(sent: ReaderCommand[], replies: Replies): Problem | undefined {
  const at = firstRefused(sent, replies, isAck);
  const reply = replies[at];
  if (at < 0) return undefined;
  const answer = reply && readCode(reply) ? `"${reply.toString('latin1')}"` : 'something other than "^"';
  return failure(
    'command_refused',
    `The reader answered ${answer} to ${sent[at]?.label}. Run it again; if that fails too, qualify a reader of its kind.`,
  );
}
