import { generateKeyPairSync } from 'node:crypto';
import fc from 'fast-check';
import { commands, encodeFrame, FrameParser, unwrapUsb, wireBytes, wrapUsb } from '#protocol';
import { SimulatedReader } from '#simulator';
import { seeded } from '../../../../test/support/property.js';
import { Reader } from '../../index.js';
import { HidConnection } from './connection.js';
import { largestFeatureReport } from './descriptor.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

/** The worst case: a read repeats the last reply, and a reply is ready only after `lag()` more reads. */
function plug({ lag = () => 1, stale = hex('C2 0006 01 00 0001 5E 5E'), ...options } = {}) {
  const simulated = new SimulatedReader(options);
  const [received, pending, delivered] = [[], [], []];
  let [report, wake] = [stale, () => undefined];
  const device = {
    reportBytes: 848,
    async write(content) {
      const [command] = new FrameParser('reader').push(unwrapUsb(content));
      received.push(command.message.toString('latin1'));
      const reply = encodeFrame(command.framing === 'blp' ? 'protocol0' : 'protocol2', simulated.execute(command));
      pending.push({ reply: wrapUsb(reply), reads: lag(command) });
      wake();
    },
    async read() {
      if (pending.length > 0 && pending[0].reads-- === 0) report = pending.shift().reply;
      return Buffer.concat([report], 848);
    },
    close: async () => undefined,
  };
  const connection = new HidConnection(device, {
    data: (frame) => (delivered.push(frame), wake()),
    lost: () => undefined,
  });
  const until = async (isReached) => {
    while (!isReached()) await new Promise((resolve) => (wake = resolve));
  };
  const ask = async (command) => {
    connection.write(wireBytes(command));
    await until(() => delivered.length > 0);
    const frame = delivered.shift();
    return command.framing === 'blp' ? frame : frame.subarray(4, -1);
  };
  return { connection, ask, until, received, pending, delivered };
}

test('whatever the lag, each command gets its own reply and never the one before', async () => {
  const choices = [
    commands.beep(),
    commands.led('red', 'on'),
    commands.serialNumber(),
    commands.firmware(),
    commands.setting('mifare', true),
  ];
  const lags = fc.array(fc.nat(2), { minLength: 1, maxLength: 5 });
  const property = fc.asyncProperty(
    fc.array(fc.constantFrom(...choices), { minLength: 4, maxLength: 6 }),
    lags,
    async (list, reads) => {
      let at = 0;
      const { connection, ask, pending } = plug({ lag: () => reads[at++ % reads.length] });
      const twin = new SimulatedReader();
      for (const command of list) {
        expect(await ask(command)).toEqual(twin.execute(command));
        expect(pending).toEqual([]);
      }
      await connection.close();
    },
  );
  await fc.assert(property, seeded(12));
});

test('a reply that comes after the link gave up does not answer the next command', async () => {
  const { connection, ask, until, received, delivered } = plug({
    lag: ({ message }) => (message[0] === 0x42 ? 20 : 1),
  });
  connection.write(wireBytes(commands.beep()));
  await until(() => received.at(-1)?.startsWith('B'));
  expect((await ask(commands.led('red', 'on'))).toString()).toBe('*');
  expect(delivered).toEqual([]);
  await connection.close();
});

test('nothing comes between a challenge and its answer, and a command that does not fit is not sent', async () => {
  const { connection, ask, received } = plug({
    hostKey: generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey,
  });
  await ask(commands.challenge());
  await ask(commands.setOutput(Buffer.alloc(128, 1)));
  expect(() => connection.write(Buffer.alloc(846))).toThrow("849 bytes does not fit this device's report of 848");
  await connection.close();
  expect(received.slice(-2).map((message) => message.slice(0, 2))).toEqual(['\x90\x10', '\x90\x12']);
});

test.each([
  ['06 00FF 09 01 A1 01 75 08 96 5003 09 01 B2 0201 C0', { id: 0, bytes: 848 }],
  ['85 01 75 08 95 08 B1 02 85 02 95 40 B1 02 B1 02 85 03 96 0004 81 02', { id: 2, bytes: 128 }],
  ['75 08 95 20 A4 75 01 95 03 81 02 B4 FE 02 00 B1 B1 B1 02', { id: 0, bytes: 32 }],
  ['75 08 95 08 81 02', undefined],
  ['75 08 95 08 B1 02 96 50', undefined],
])('the descriptor %s gives %j', (descriptor, report) => {
  expect(largestFeatureReport(hex(descriptor))).toEqual(report);
});

test('a path that is no HID device is refused', async () => {
  await expect(new Reader(`hid:${__filename}`).open()).rejects.toMatchObject({
    name: 'ReaderError',
    code: expect.stringMatching(/^port_(missing|unusable)$/),
  });
});
