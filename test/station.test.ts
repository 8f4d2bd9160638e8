// The station against simulated readers. A scripted service hands out fixed steps, so that only carrying is tested.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { routes } from '#api';
import { commands, encodeFrame, parseSwipe } from '#protocol';
import { servePty, serveTcp, SimulatedReader, testCards } from '#simulator';
import { inspectReader, qualifyReader, runStation } from '#station';
import { describeWith } from './support/needs.js';

const hex = (data) => Buffer.from(data, 'latin1').toString('hex').toUpperCase();
const carried = (command, traits = {}) => ({
  mustAck: false,
  optional: false,
  guarded: true,
  ...command,
  ...traits,
  message: hex(command.message),
});
const id = Buffer.from('5E3F3A0100', 'hex');
const script = [
  commands.firmware(),
  commands.setIsisMerchantId(id),
  commands.isisMerchantId(),
  commands.removeIsisOfferType(),
  commands.application(Buffer.from('A0000000031010', 'hex')),
  commands.emvChecksum('terminal'),
  commands.securityStatus(),
];
const model = new SimulatedReader();
const rightReplies = script.map((command) => ({ status: 'ok', message: hex(model.execute(command)) }));
const card = testCards.visa.track1 + testCards.visa.track2;
const reader = (serial = 'UIC1', options = {}) => new SimulatedReader({ serial, ...options });
const timeoutMs = 400;

const cleanups = [];
afterAll(() => Promise.all(cleanups.map((cleanup) => cleanup())));

async function serve(simulated = reader(), options = {}, how = serveTcp) {
  const link = await how(simulated, options);
  cleanups.push(() => link.close());
  return link;
}

async function service(steps = [script.map((command) => carried(command))], guardSerial = undefined) {
  const state = { replies: [], aborts: [], opened: [], intercept: () => undefined };
  const server = createServer(async (request, response) => {
    const body = request.method === 'POST' ? await json(request) : {};
    // A service that does not know of stations' reports must still be served.
    const status = request.url === routes.reportStation.path ? 404 : state.intercept(request.url);
    if (status === 'hang up') return request.socket.destroy();
    if (status) {
      const problem = { type: 'about:blank', title: 'No', status, code: 'scripted', detail: 'Not now.' };
      return response.writeHead(status).end(JSON.stringify(problem));
    }
    if (body.port) state.opened.push(routes[body.hostKey ? 'openQualification' : 'openRun'].input.parse(body));
    if (body.replies) state.replies.push(...body.replies);
    if (body.code) state.aborts.push(body.code);
    const step = body.replies ? body.step + 1 : 0;
    const result = {
      outcome: body.code ? 'failed' : 'provisioned',
      code: body.code ?? 'ok',
      message: '',
      warnings: [],
    };
    const guard = guardSerial ? { command: carried(commands.serialNumber()), reply: hex(guardSerial) } : null;
    const answer = { step, serial: null, title: 'Step', progress: 0, pauseMs: 0, guard, commands: steps[step] ?? [] };
    response.end(JSON.stringify({ ...answer, result: steps[step] && !body.code ? null : result, batch: null }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanups.push(() => server.close().closeAllConnections());
  return Object.assign(state, { url: `http://127.0.0.1:${server.address().port}` });
}

async function run(kms, ports, options = {}) {
  const readers = [ports].flat().map((port) => port.address ?? port);
  const all = { readers, batch: 'b', service: { url: kms.url }, once: true, signals: false, timeoutMs, ...options };
  return (await runStation(all)).readers;
}

/** Applies a fault to the first `times` arrivals of one command. */
function on(command, fault, times = 1) {
  return ({ message }) => (message.equals(command.message) && times-- > 0 ? fault : undefined);
}
const count = (link, command) => link.log.filter(({ message }) => message.equals(command.message)).length;

async function until(condition) {
  for (let tries = 0; !condition(); tries++) {
    if (tries > 1500) throw new Error(`Never true: ${condition}`);
    await sleep(20);
  }
}

async function deadAddress() {
  const link = await serveTcp(reader());
  await link.close();
  return link.address;
}

describe.each([false, true])('with BLP replies framed: %s', (framedBlpReplies) => {
  const check = async (options) => {
    const kms = await service();
    const [result] = await run(kms, await serve(reader('UIC1', { framedBlpReplies }), options));
    expect(result).toMatchObject({ serial: 'UIC1', code: 'ok' });
    expect(kms.replies).toEqual(rightReplies);
  };

  test.concurrent.each([
    ['a clean line', undefined],
    ['a button press before each reply', { before: 'AAA' }],
    ['a power-on character after each reply', { after: ':' }],
    ['a swipe before each reply', { before: card }],
    ['a swipe after each reply', { after: card }],
    ['an enveloped swipe before each reply', { before: encodeFrame('protocol2', Buffer.from(card)) }],
    ['replies in slow pieces', { chunks: { bytes: 10, gapMs: 160 } }],
  ])('carries every reply whole over %s', (_, fault) => check({ baudRate: 9600, fault: () => fault }));

  test.concurrent.each([
    ['dropped', { reply: 'drop' }],
    ['late', { delayMs: timeoutMs + 200 }],
    ['rejected with ?', { lose: 'with-error' }],
  ])('recovers when any one reply is %s', async (_, fault) => {
    const repeatable = [commands.serialNumber(), ...script.filter((command) => command.repeatable)];
    await Promise.all(repeatable.map((command) => check({ fault: on(command, fault) })));
  });

  test.concurrent('finds a reader that wants the USB wrapper', () => check({ wrapped: true, baudRate: 9600 }));

  test.concurrent('reads bare data whole when it alone is slow', () =>
    check({ fault: on(script[5], { chunks: { bytes: 8, gapMs: 90 } }) }),
  );
});

test.concurrent.each(['corrupt', 'garbage'])('asks again after a %s reply', async (reply) => {
  const kms = await service();
  await run(kms, await serve(reader(), { fault: on(script[0], { reply }) }));
  expect(kms.replies).toEqual(rightReplies);
});

test.concurrent('never repeats an unrepeatable command, nor takes its late reply for the next', async () => {
  const add = commands.addIsisLoyaltyId(id);
  const kms = await service([[carried(add), carried(script[0])], [carried(script[3])]]);
  const link = await serve(reader(), { fault: on(add, { delayMs: 3 * timeoutMs + 250 }) });
  await run(kms, link);
  expect(kms.replies).toEqual([{ status: 'silent' }, { status: 'ok', message: hex('*') }]);
  expect(count(link, add)).toBe(1);
});

test.concurrent('honours optional and mustAck, and bounds its resends', async () => {
  const first = [carried(script[5], { optional: true }), carried(script[3], { mustAck: true }), carried(script[0])];
  const kms = await service([first, [carried(script[6])]]);
  const faults = [on(script[5], { reply: 'drop' }), on(script[6], { lose: 'with-error' }, Infinity)];
  const link = await serve(reader(), { fault: (command) => faults[0](command) ?? faults[1](command) });
  await run(kms, link);
  expect(kms.replies).toEqual([{ status: 'silent' }, { status: 'ok', message: hex('*') }, { status: 'garbled' }]);
  expect([count(link, script[5]), count(link, script[0]), count(link, script[6])]).toEqual([1, 0, 9]);
});

test.concurrent.each([
  [
    'between steps',
    (link, kms) => (kms.intercept = (url) => void (url.endsWith('replies') && link.swap(reader('UIC2')))),
  ],
  [
    'with a power-on character',
    (link) =>
      (link.fault = ({ message }) =>
        void (message.equals(script[0].message) && link.swap(reader('UIC2'), { announce: true }))),
  ],
])('a reader swapped in %s gets nothing meant for the first', async (_, arrange) => {
  const kms = await service([[carried(script[0])], [carried(script[1])]], 'UIC1');
  const link = await serve();
  arrange(link, kms);
  expect(await run(kms, link)).toMatchObject([{ serial: 'UIC1', code: 'reader_swapped' }]);
  expect([kms.aborts, count(link, script[1])]).toEqual([['reader_swapped'], 0]);
});

test.concurrent('each bad port gets its own error, and holds up no other', async () => {
  const kms = await service();
  const finished = [];
  const ports = await Promise.all([
    serve(reader(), { fault: () => ({ lose: 'silently' }) }),
    serve(reader(), { fault: () => ({ reply: 'garbage' }) }),
    serve(reader(), { fault: on(script[1], { cut: 'after' }) }),
    deadAddress(),
    join(tmpdir(), 'no-such-port'),
    serve(),
  ]);
  const results = await run(kms, ports, { timeoutMs: 1000, onEvent: ({ code }) => finished.push(code) });
  const codes = ['reader_silent', 'reader_garbled', 'link_lost', 'port_missing', 'port_missing', 'ok'];
  expect(results.map(({ code }) => code)).toEqual(codes);
  expect(finished.indexOf('ok')).toBeLessThan(finished.indexOf('reader_silent'));
  expect(kms.aborts).toEqual(['link_lost']);
});

test.concurrent('waits for the service, moves between replicas, and gives up in the end', async () => {
  const kms = await service();
  const link = await serve();
  const dead = (await deadAddress()).replace('tcp', 'http');
  await expect(run({ url: dead }, link)).rejects.toMatchObject({ code: 'service_unreachable' });
  expect(link.log).toEqual([]);

  const outages = [503, 503, undefined, 429, 'hang up', 500];
  kms.intercept = () => outages.shift();
  const states = [];
  const results = await run({ url: [dead, kms.url] }, link, { onEvent: ({ state }) => state && states.push(state) });
  expect([results[0].code, kms.replies, states]).toEqual(['ok', rightReplies, ['away', 'back', 'away', 'back']]);

  kms.intercept = (url) => url.includes('runs') && 503;
  expect(await run(kms, link, { serviceWaitMs: 200 })).toMatchObject([{ code: 'service_unreachable' }]);
  kms.intercept = (url) => url.includes('runs') && 404;
  expect(await run(kms, link)).toMatchObject([{ outcome: 'refused', code: 'scripted' }]);
  kms.intercept = () => 401;
  await expect(run(kms, link)).rejects.toMatchObject({ status: 401 });
});

test.concurrent('stops between steps, and tells the service', async () => {
  const kms = await service([script.map((command) => carried(command)), [carried(commands.keyTest())]]);
  const stop = new AbortController();
  const link = await serve(reader(), {
    fault: ({ message }) => void (message.equals(script[1].message) && stop.abort()),
  });
  expect(await run(kms, link, { signal: stop.signal, once: false })).toMatchObject([{ code: 'stopped' }]);
  expect([kms.replies, kms.aborts, count(link, commands.keyTest())]).toEqual([rightReplies, ['stopped'], 0]);
});

test.concurrent('shows a pass on the reader and leaves it armed; a failure to do so changes nothing', async () => {
  const kms = await service([]);
  const links = [await serve(), await serve(reader(), { fault: on(commands.led('green', 'on'), { cut: 'before' }) })];
  expect(await run(kms, links, { signals: true })).toMatchObject([{ code: 'ok' }, { code: 'ok' }]);
  expect(links[0].reader.state).toMatchObject({ leds: { green: 'on', red: 'off' }, beeps: 1, selfArmed: true });
});

test.concurrent('the trace holds no secret and no card data', async () => {
  const secret = commands.setSessionId(Buffer.alloc(16, 0xab));
  const kms = await service([[secret, commands.challenge(), ...script].map((command) => carried(command))]);
  const lines = [];
  await run(kms, await serve(reader(), { fault: () => ({ before: card }) }), { trace: (line) => lines.push(line) });
  const trace = lines.join('\n');
  expect(trace).toContain('> 71 read firmware version: 3731');
  for (const hidden of ['ABABAB', kms.replies[1].message.slice(0, 12), '41111111', hex('41111111')]) {
    expect(trace).not.toContain(hidden);
  }
});

test.concurrent('a qualification gets the swipe that it asks for', async () => {
  const kms = await service([[carried({ ...script[0], framing: 'swipe', message: '' })]]);
  const link = await serve(reader('UIC1', { output: 'dukpt-tdes' }), { baudRate: 9600 });
  const onEvent = ({ type }) => type === 'prompt' && link.reader.swipe();
  await qualifyReader({ reader: link.address, service: kms, hostKey: 'factory', onEvent });
  expect(kms.opened).toMatchObject([{ hostKey: 'factory' }]);
  expect(parseSwipe(kms.replies[0].message).output).toBe('dukpt-tdes');
});

test.concurrent('a line runs each reader once, and again when its link was cut', async () => {
  const kms = await service();
  const link = await serve();
  const stop = new AbortController();
  const events = [];
  const line = run(kms, link, { once: false, pollMs: 20, signal: stop.signal, onEvent: (event) => events.push(event) });
  const rest = async (results) => {
    await until(() => events.filter(({ type }) => type === 'result').length >= results);
    const polls = link.log.length;
    await until(() => link.log.length > polls + 5);
  };
  await rest(1);
  link.fault = on(script[1], { cut: 'before' });
  link.swap(reader('UIC2'));
  await rest(3);
  link.swap(undefined);
  await until(() => events.at(-1).type === 'waiting');
  for (const results of [4, 5]) {
    link.swap(reader('00000000'), { announce: true });
    await rest(results);
  }
  stop.abort();
  const runs = (await line).map(({ serial, code }) => `${serial} ${code}`);
  expect(runs).toEqual(['UIC1 ok', 'UIC2 link_lost', 'UIC2 ok', 'null ok', 'null ok']);
});

test.concurrent('inspection reports both slots and leaves the selected one selected', async () => {
  const ksn = Buffer.from('FFFF9876543210E00000', 'hex');
  const link = await serve(reader('UIC1', { ksn, hardwareFaults: ['EEPROM fault'] }));
  link.reader.setCounter(2, 7);
  expect(await inspectReader(link.address)).toMatchObject({
    serial: 'UIC1',
    health: { faults: ['EEPROM fault'] },
    slots: [{ ksn: 'FFFF9876543210E00001' }, { ksn: 'FFFF9876543210E00008' }],
  });
  expect(link.reader.state.slot).toBe(1);
});

function hasPty() {
  try {
    return Boolean(jest.requireActual('node-pty').native);
  } catch {
    return false;
  }
}

describeWith('node-pty', hasPty())('on a pseudo-terminal', () => {
  test.concurrent('finds the baud rate, carries a run, and refuses a second station the port', async () => {
    const kms = await service();
    const link = await serve(reader(), {}, servePty);
    const speed = () => execFileSync('stty', [process.platform === 'linux' ? '-F' : '-f', link.address, 'speed']);
    // The first try at the right speed is missed, as it can be on a busy machine.
    let tries = 0;
    link.fault = () => (Number(speed()) !== 19_200 ? { reply: 'garbage' } : tries++ ? undefined : { reply: 'drop' });
    let second;
    let baudRate;
    const onEvent = (event) => {
      if (event.type !== 'reader') return;
      ({ baudRate } = event);
      link.fault = undefined;
      second = inspectReader(link.address).catch(({ code }) => code);
    };
    // A busy machine can make the station miss its other try too.
    for (let runs = 0; runs < 5 && !baudRate; runs++) {
      tries = 0;
      await run(kms, link, { onEvent });
    }
    expect([kms.replies, baudRate, await second]).toEqual([rightReplies, 19_200, 'port_busy']);
  });

  test.concurrent('follows ports that appear, are cut and vanish', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'keyroom-line-'));
    const kms = await service();
    expect(await run(kms, join(folder, 'tty*'))).toMatchObject([{ code: 'port_missing' }]);
    const stop = new AbortController();
    const events = [];
    const options = { once: false, pollMs: 20, signal: stop.signal, onEvent: (event) => events.push(event) };
    const line = run(kms, join(folder, 'tty*'), options);
    const link = await serve(
      reader(),
      { path: join(folder, 'tty1'), fault: on(script[1], { cut: 'after' }) },
      servePty,
    );
    await until(() => events.some(({ code }) => code === 'ok'));
    await link.close();
    await until(() => events.at(-1).type === 'gone');
    stop.abort();
    expect((await line).map(({ code }) => code)).toEqual(['link_lost', 'ok']);
    rmSync(folder, { recursive: true });
  });
});
