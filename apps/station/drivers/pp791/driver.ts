import { LinkError, type ReaderSession } from '#link';
import { commands, controls, flows, readKeyStatus, readProof, readSelfTest, type PadCommand } from '#pp791';
import type { Driver, ReaderStatus } from '../driver.js';
import { PadLink } from './link.js';

const noReplyMessages = {
  silent: 'The PIN pad does not answer. Check its power and cable, and that it is set to 8 data bits and no parity.',
  garbled: 'The answers on this port are garbage. Check the cable and baud rate, and that this is a PP791.',
};

/** The pad does not say which key set is in use, so selecting another could not be undone. Only that set is tried. */
async function inspect(session: ReaderSession<PadCommand>): Promise<ReaderStatus> {
  const faults = readSelfTest(await session.request(commands.selfTest()));
  const hasLoadingKey = readKeyStatus(await session.request(commands.loadingKeyStatus()));
  const proof = readProof(await session.request(commands.proveKey()));
  const notices = [
    `The pad has ${hasLoadingKey ? 'a' : 'no'} loading key.`,
    proof.ok
      ? `The key set in use is at the KSN ${proof.ksn.toString('hex').toUpperCase()}.`
      : `The key set in use gives no KSN: ${proof.meaning}.`,
  ];
  return { health: { faults, notices }, slots: [] };
}

export const pp791: Driver<PadCommand, PadLink> = {
  name: 'PP791',
  baudRates: [9600, 115_200, 19_200, 38_400, 57_600, 4800, 2400, 1200],
  createLink: (wire, trace) => new PadLink(wire, trace),
  noReplyError: (status) => new LinkError(`reader_${status}`, noReplyMessages[status]),
  toCommand: ({ label, framing, message, reply, repeatable, secret }) => ({
    label,
    framing: framing === 'si' ? 'si' : 'stx',
    message: Buffer.from(message, 'hex'),
    reply: flows.find((flow) => flow === reply) ?? 'frame',
    repeatable,
    secret,
  }),
  isSuccess: (reply) => reply[0] === controls.ack,
  inspect,
};
