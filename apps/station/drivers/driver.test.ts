// A made-up model with an ACK handshake, to show that the port, the session and a run's step assume no Bezel5.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { checkLinkOptions, ReaderPort, ReaderSession } from '#link';
import { StationError } from '../error.js';
import { runStep } from '../step.js';
import { driverFor } from './registry.js';

const ACK = '\x06';
const hex = (text) => Buffer.from(text).toString('hex').toUpperCase();

const pad = {
  name: 'Pad',
  baudRates: [300],
  noReplyError: (status) => new StationError(`reader_${status}`, 'Check the pad.'),
  toCommand: ({ message }) => ({ text: Buffer.from(message, 'hex').toString(), repeatable: false }),
  isSuccess: (reply) => reply.toString() === 'stored',
  createLink: (wire) => ({
    wire,
    async exchange({ text }, timeoutMs) {
      wire.write(Buffer.from(`<${text}>`));
      const deadline = performance.now() + timeoutMs;
      while (!wire.inbox.includes('>')) if (!(await wire.moreBy(deadline))) return { status: 'silent' };
      wire.write(Buffer.from(ACK));
      return { status: 'ok', message: wire.take().subarray(2, -1) };
    },
    async sync() {
      const reply = await this.exchange({ text: 'serial' }, 10_000);
      this.identity = reply.message;
      return reply.status;
    },
  }),
};

test('runs a step on a model with another protocol, and stops when the reader is swapped', async () => {
  const replies = { serial: 'PAD1', good: 'stored', bad: 'refused' };
  const received = [];
  const server = createServer((socket) => {
    socket.on('error', () => undefined);
    socket.on('data', (chunk) => {
      for (const [, text] of chunk.toString().matchAll(/<(\w+)>/g)) {
        received.push(text);
        socket.write(`${ACK}<${replies[text]}>`);
      }
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const port = new ReaderPort(`tcp://127.0.0.1:${server.address().port}`, pad, { timeoutMs: 10_000 });
  const step = {
    guard: { command: { message: hex('serial') }, reply: hex('PAD1'), after: false },
    commands: ['good', 'bad', 'good'].map((text, at) => ({ message: hex(text), mustAck: true, guarded: at === 0 })),
  };
  try {
    const session = new ReaderSession(port, await port.find());
    expect((await runStep(pad, session, step)).map(({ message }) => message)).toEqual([hex('stored'), hex('refused')]);
    replies.serial = 'PAD2';
    await expect(runStep(pad, session, step)).rejects.toMatchObject({ code: 'reader_swapped' });
    expect(received).toEqual(['serial', 'serial', 'good', 'bad', 'serial']);
  } finally {
    await port.close();
    server.close();
  }
});

test("takes the allowed speeds from the model's driver", () => {
  expect(() => checkLinkOptions(['/dev/ttyS0'], pad, { baudRate: 9600 })).toThrow('A Pad runs at 300 baud.');
  expect(() => checkLinkOptions(['/dev/ttyS0'], driverFor(), { baudRate: 56_000 })).not.toThrow();
});

test('refuses a model that has no driver', () => {
  expect(() => driverFor('constructor')).toThrow('This station has no driver for "constructor".');
});
