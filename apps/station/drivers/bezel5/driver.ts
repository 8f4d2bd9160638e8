import { readCode, type Command } from '#protocol';
import { bezel5Protocol, type Bezel5Link } from '#reader/link';
import type { Driver } from '../driver.js';
import { inspect } from './inspect.js';
import { showOutcome } from './signals.js';

export const bezel5: Driver<Command, Bezel5Link> = {
  ...bezel5Protocol,
  toCommand: ({ framing, message, reply, ...rest }) => ({
    ...rest,
    reply: reply === 'code' || reply === 'counted' ? reply : 'data',
    framing: framing === 'blp' ? 'blp' : 'protocol2',
    message: Buffer.from(message, 'hex'),
  }),
  isSuccess: (reply) => readCode(reply) === 'done',
  inspect,
  showOutcome,
};
