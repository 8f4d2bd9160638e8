import { once } from 'node:events';
import { encodeFrame, parseSwipe, transactionCodes } from '#protocol';
import { mifareCard, serveTcp, SimulatedReader, testCards } from '#simulator';
import { Reader } from './index.js';

const pan = '4111111111111111';
const factoryKey = { key: Buffer.alloc(6, 0xff) };
const hex = (text) => Buffer.from(text, 'hex');
const codeOf = (call) =>
  call.then(
    () => 'no error',
    ({ name, code }) => (name === 'ReaderError' ? code : name),
  );

const closers = [];
afterEach(async () => {
  for (const close of closers.splice(0).reverse()) await close();
});

async function plug(options = {}) {
  const simulated = new SimulatedReader({ output: 'dukpt-tdes', ...options });
  const link = await serveTcp(simulated);
  const trace = [];
  const reader = new Reader(link.address, { timeoutMs: 20_000, trace: (line) => trace.push(line) });
  closers.push(
    () => link.close(),
    () => reader.close(),
  );
  await reader.open();
  const sent = (start) => link.log.filter(({ message }) => message.toString('latin1').startsWith(start));
  return { simulated, link, reader, trace, sent };
}

describe('events', () => {
  test('a card, a button and a restart arrive while idle', async () => {
    const { simulated, reader } = await plug();
    const output = simulated.swipe().toString('latin1');
    expect(await once(reader, 'card')).toEqual([{ encrypted: true, payload: output, ksn: output.split('|')[4] }]);
    simulated.press('enter');
    expect(await once(reader, 'button')).toEqual(['enter']);
    simulated.powerCycle();
    await once(reader, 'restart');
    expect((await reader.firmware()).version).toBe('V1.G');
  });

  test('a clear card that comes just before a reply is an event, and stays out of logs and the trace', async () => {
    const { link, reader, trace } = await plug();
    const tracks = testCards.visa.track1 + testCards.visa.track2;
    link.fault = () => ({ before: tracks });
    const [[card]] = await Promise.all([once(reader, 'card'), reader.beep()]);
    expect(card.data).toBe(tracks);
    expect(JSON.stringify(card)).toBe('{"encrypted":false,"maskedPan":"411111******1111"}');
    expect(trace.join()).not.toMatch(/4111|34313131/);
  });

  test('a cut link is reported, and the reader opens again', async () => {
    const { link, reader } = await plug();
    link.cut();
    expect((await once(reader, 'disconnect'))[0].code).toBe('link_lost');
    expect(await codeOf(reader.beep())).toBe('closed');
    await reader.open();
    await reader.beep();
  });
});

describe('transactions', () => {
  test('one gives a payload, carries its amount, and is acknowledged', async () => {
    const { simulated, reader, sent, trace } = await plug();
    simulated.on('waiting', () => simulated.swipe());
    const { card, ...rest } = await reader.transact({ amount: 150, currency: 978, timeoutMs: 60_000 });
    expect(rest).toEqual({ result: 'success', code: 0, posEntry: 4 });
    expect(parseSwipe(card.payload).ksn).toEqual(hex(card.ksn));
    expect(sent('\xc8').map(({ message }) => message)).toEqual([hex('C801EA609F02060000000001509C01005F2A020978')]);
    expect(sent('^')).toHaveLength(1);
    expect(trace.join()).not.toContain(card.payload.slice(30, 60));
  });

  test('every result has its name', async () => {
    const { simulated, reader } = await plug();
    for (const [result, code] of Object.entries(transactionCodes)) {
      simulated.once('waiting', () => simulated.endTransaction(result));
      expect(await reader.transact({ amount: 1 })).toEqual({ result, code, posEntry: 0 });
    }
  });

  test('one times out, and one is cancelled from a button; a second is refused meanwhile', async () => {
    const { simulated, reader } = await plug();
    expect((await reader.transact({ amount: 1, timeoutMs: 1 })).result).toBe('timed-out');
    const cancel = new AbortController();
    reader.on('button', () => cancel.abort());
    simulated.on('waiting', () => simulated.press('cancel'));
    const first = reader.transact({ amount: 1, signal: cancel.signal });
    expect(await codeOf(reader.transact({ amount: 2 }))).toBe('busy');
    expect(await first).toEqual({ result: 'cancelled' });
    await reader.beep();
  });

  test('a card that is read as the cancel goes out is not lost', async () => {
    const { simulated, link, reader } = await plug();
    const cancel = new AbortController();
    simulated.on('waiting', () => cancel.abort());
    link.fault = ({ message }) => void (message.equals(hex('C800')) && simulated.swipe());
    expect(await reader.transact({ amount: 1, signal: cancel.signal })).toMatchObject({ result: 'success' });
  });

  test('a restart or a damaged result is an error, and the next transaction works', async () => {
    const { simulated, link, reader } = await plug();
    simulated.once('waiting', () => simulated.powerCycle());
    expect(await codeOf(reader.transact({ amount: 1 }))).toBe('reader_restarted');
    simulated.once('waiting', () => link.send(encodeFrame('protocol2', hex('C90100')).fill(2, 5, 6)));
    expect(await codeOf(reader.transact({ amount: 1 }))).toBe('reader_garbled');
    simulated.once('waiting', () => simulated.swipe());
    expect((await reader.transact({ amount: 1 })).result).toBe('success');
  });

  test('closing cancels, and opening ends a wait that another program left', async () => {
    const { simulated, link, reader } = await plug();
    const waiting = reader.transact({ amount: 1 });
    await once(simulated, 'waiting');
    await reader.close();
    expect((await waiting).result).toBe('cancelled');
    simulated.execute({ framing: 'protocol2', message: Buffer.from('P') });
    const next = new Reader(link.address);
    closers.push(() => next.close());
    await next.open();
    expect(next.serial).toBe('UIC00001');
  });

  test('a clear result is never given as a payload', async () => {
    const { simulated, reader } = await plug({ output: 'clear' });
    simulated.on('waiting', () => simulated.swipe());
    expect({ ...(await reader.transact({ amount: 1 })).card }).toEqual({
      encrypted: false,
      maskedPan: '411111******1111',
    });
  });

  test.each([
    { amount: 1.5 },
    { amount: -1 },
    { amount: 1e12 },
    { amount: 1, timeoutMs: 65_536 },
    { amount: 1, interfaces: 'chip' },
  ])('%j is refused, and nothing is sent', async (request) => {
    const { reader, sent } = await plug();
    expect(await codeOf(reader.transact(request))).toBe('bad_argument');
    expect(sent('\xc8')).toEqual([]);
  });
});

test('a polled read sets the amount, fetches the tracks, and leaves self-arm mode as it was', async () => {
  const { simulated, reader } = await plug({ output: 'clear' });
  expect(await reader.readCard({ timeoutMs: 1 })).toEqual({ result: 'timed-out' });
  const requests = [];
  simulated.on('waiting', (request) => requests.push(request) && simulated.swipe());
  const { result, track1, track2, track3 } = await reader.readCard({ amount: 275 });
  expect([result, track1.data, track2.data, track3]).toEqual([
    'success',
    testCards.visa.track1,
    testCards.visa.track2,
    undefined,
  ]);
  expect(requests).toMatchObject([{ command: 'P', amount: 275 }]);
  expect(simulated.state.selfArmed).toBe(true);
});

test('the display, the LEDs and the beeper take overlapping calls in order', async () => {
  const { simulated, reader, sent } = await plug();
  const { display } = reader;
  await Promise.all([
    display.show(['Hi', '', 'Tap']),
    display.write('now', 3, 5),
    display.set('inverse', true),
    reader.led('green', 'flash'),
    reader.beep({ count: 2 }),
  ]);
  expect(encodeFrame('protocol2', sent('@\x02')[0].message)).toEqual(hex('01000008400201010002486968'));
  for (const lines of [['x'.repeat(19)], ['ok', 'é'], Array(9).fill('x')])
    expect(await codeOf(display.show(lines))).toBe('bad_argument');
  expect(await codeOf(reader.led('pink', 'on'))).toBe('bad_argument');
  expect(simulated.state).toMatchObject({
    display: { lines: ['Hi', '', 'Tap now', '', '', '', '', ''], inverse: true },
    leds: { green: 'flash' },
    beeps: 2,
    selfArmed: true,
  });
});

test('the exception file takes all of a list or none, and declines its cards', async () => {
  const { simulated, reader, trace } = await plug();
  const { exceptions } = reader;
  expect(await codeOf(exceptions.add([pan, '12AB']))).toBe('bad_argument');
  expect([await exceptions.add([pan, pan]), await exceptions.add([pan])]).toEqual([1, 0]);
  expect([await exceptions.list(), await exceptions.has(pan), await exceptions.has('5555555555554444')]).toEqual([
    [pan],
    true,
    false,
  ]);
  expect(trace.join()).not.toMatch(/4111|34313131/);
  simulated.on('waiting', () => simulated.swipe());
  expect((await reader.transact({ amount: 1 })).result).toBe('declined-offline');

  simulated.state.exceptions = Array(271).fill(pan);
  expect(await codeOf(exceptions.add(['5555555555554444', '378282246310005']))).toBe('file_full');
  expect(await exceptions.count()).toBe(271);
  await exceptions.erase();
  expect(simulated.state.exceptions).toEqual([]);
});

test("the wallet's polling mode and log are read", async () => {
  const { simulated, reader } = await plug();
  const { wallet } = reader;
  expect([await wallet.pollingMode(), await codeOf(wallet.readLog())]).toEqual(['mifare-first', 'no_card']);
  simulated.place({ walletLog: Buffer.alloc(40, 7) });
  expect(await wallet.readLog()).toEqual(Buffer.alloc(40, 7));
  await wallet.clearLog();
  expect(await wallet.readLog()).toEqual(Buffer.alloc(40));
});

describe('contactless cards', () => {
  test('blocks are written and read after a wrong key, even those that look like codes or tracks', async () => {
    const { simulated, reader, trace, sent } = await plug();
    expect(await codeOf(reader.withCard(() => undefined, { timeoutMs: 1 }))).toBe('no_card');
    simulated.place({ mifareCard: mifareCard() });
    const released = await reader.withCard(async (card) => {
      expect(card).toMatchObject({ uid: hex('04A1B2C3'), sak: 8 });
      expect(await codeOf(card.authenticate(1, { key: Buffer.alloc(6) }))).toBe('card_refused');
      await card.authenticate(1, factoryKey);
      for (const text of ['*'.repeat(16), ';12345678=12345?']) {
        await card.writeBlock(1, Buffer.from(text));
        expect((await card.readBlock(1)).toString()).toBe(text);
      }
      await reader.beep();
      expect(await codeOf(card.readBlock(4))).toBe('card_refused');
      await card.authenticate(1, { slot: 0 });
      return card;
    });
    expect(
      sent('g')
        .slice(1)
        .map(({ message }) => message.toString()),
    ).toEqual(['g001AFFFFFFFFFFFF', 'g0010A']);
    expect(trace.join()).not.toMatch(/464646|2A2A2A/);
    expect(await codeOf(released.readBlock(1))).toBe('no_card');
    expect(simulated.state.selfArmed).toBe(true);
  });

  test('a sector trailer needs asking for, and access bits that would lock the sector are never sent', async () => {
    const { simulated, reader, sent } = await plug();
    const blank = mifareCard({ size: '4K' });
    simulated.place({ mifareCard: blank });
    const trailer = hex('A0A1A2A3A4A5787788C1B0B1B2B3B4B5');
    await reader.withCard(async (card) => {
      await card.authenticate(128, factoryKey);
      for (const block of [3, 127, 143, 255]) {
        expect(await codeOf(card.writeBlock(block, trailer))).toBe('sector_trailer');
        expect(await codeOf(card.readBlock(block))).toBe('sector_trailer');
      }
      for (let bit = 0; bit < 24; bit++) {
        const damaged = Buffer.from(trailer);
        damaged[6 + (bit >> 3)] ^= 1 << (bit & 7);
        expect(await codeOf(card.writeBlock(143, damaged, { trailer: true }))).toBe('bad_argument');
      }
      expect(sent('i')).toEqual([]);
      await card.writeBlock(131, trailer);
      await card.writeBlock(143, trailer, { trailer: true });
    });
    expect(blank.blocks[143]).toEqual(trailer);
  });

  test("an APDU's answer comes back whole, and a card that was swapped in gets nothing", async () => {
    const { simulated, reader, sent } = await plug();
    const data = Buffer.from(testCards.visa.track2);
    simulated.place({ mifareCard: { ...mifareCard(), respond: () => Buffer.concat([data, hex('9000')]) } });
    await reader.withCard(async (card) => {
      expect(await card.apdu(hex('0084000008'))).toEqual({ data, status: 0x9000 });
      expect(encodeFrame('protocol2', sent('Z')[0].message)).toEqual(hex('010000065A0084000008D1'));
      simulated.place({ mifareCard: mifareCard({ uid: hex('01020304') }) });
      expect(await codeOf(card.authenticate(1, factoryKey))).toBe('card_refused');
      expect(await codeOf(card.authenticate(1, factoryKey))).toBe('no_card');
    });
  });
});
