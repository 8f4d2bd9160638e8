import type { RunCommand, RunReply, RunStep } from '#api';
import type { ReaderSession } from '#link';
import type { Driver } from './drivers/driver.js';

/** `:`, as the API words a restart for every model. */
const RESTARTED = '3A';

export interface StepHooks {
  prompt?: (label: string) => void;
  stage?: (stage: NonNullable<RunCommand['stage']>) => void;
  /** Ends a wait for a card. A command is never interrupted. */
  signal?: AbortSignal;
}

/** Sends the commands of one step of a run. Returns a reply for each command that was sent. */
export async function runStep(
  driver: Driver,
  session: ReaderSession,
  { guard: identityCheck, commands }: Pick<RunStep, 'guard' | 'commands'>,
  hooks: StepHooks = {},
): Promise<RunReply[]> {
  session.identityCheck = identityCheck
    ? { command: driver.toCommand(identityCheck.command), reply: Buffer.from(identityCheck.reply, 'hex') }
    : undefined;
  const replies: RunReply[] = [];
  for (const command of commands) {
    if (command.stage) hooks.stage?.(command.stage);
    if (command.guarded && (replies.length === 0 || !session.link.identityConfirmed)) await session.checkIdentity();
    if (command.framing === 'power-cycle') {
      const restarted = await session.awaitRestart(() => hooks.prompt?.(command.label), hooks.signal);
      replies.push(restarted ? { status: 'ok', message: RESTARTED } : { status: 'silent' });
      continue;
    }
    const reply =
      command.framing === 'swipe'
        ? await session.awaitCard(() => hooks.prompt?.(command.label), hooks.signal)
        : command.keepsMode
          ? await session.sendOnce(driver.toCommand(command))
          : await session.send(driver.toCommand(command), command);
    replies.push(reply.status === 'ok' ? { ...reply, message: reply.message.toString('hex').toUpperCase() } : reply);
    if (reply.status !== 'ok' && !command.optional) break;
    if (command.mustAck && (reply.status !== 'ok' || !driver.isSuccess(reply.message))) break;
  }
  if (identityCheck?.after && !session.link.identityConfirmed) await session.checkIdentity();
  return replies;
}
