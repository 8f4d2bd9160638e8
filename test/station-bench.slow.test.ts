// The real station against the real service: pauses, scans, labels, and the display in a pseudo-terminal.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { stripVTControlCharacters } from 'node:util';
import { SimulatedReader } from '#simulator';
import { runStation, sendLabel } from '#station';
import { main, Sandbox, until } from './support/cli.js';
import { codeOf } from './support/key-room.js';
import { factoryKey, TestKms } from './support/kms.js';
import { loginOn } from './support/logins.js';
import { describeWith } from './support/needs.js';

jest.setTimeout(240_000);

let kms: TestKms;
let box: Sandbox;
const cleanups = [];
beforeAll(async () => {
  kms = await TestKms.start({}, { workers: false });
  box = new Sandbox();
});
afterAll(async () => {
  for (const cleanup of cleanups) await cleanup();
  await box.close();
  await kms.close();
});

async function openBatch(name, lines, more = {}) {
  const file = Buffer.from(lines.join('\n'));
  const { approval: id } = await kms.staff.call('createBatch', {
    name,
    profile: 'simple',
    merchant: 'shop',
    file,
    ...more,
  });
  await kms.staff.call('approve', { id, digest: (await kms.staff.call('getApproval', { id })).digest });
}

/** A station that goes on until it is stopped. */
function start(links, options) {
  const stopper = new AbortController();
  const events = [];
  const running = runStation({
    service: { url: kms.url, token: kms.token },
    readers: links.map(({ address }) => address),
    signals: false,
    pollMs: 20,
    signal: stopper.signal,
    onEvent: (event) => events.push(event),
    ...options,
  });
  const stop = async () => (stopper.abort(), (await running).readers);
  cleanups.push(stop);
  const seen = (type, nth = 1) => until(() => events.filter((event) => event.type === type)[nth - 1], type);
  return { events, seen, stop };
}

async function listen(onSocket) {
  const sockets = [];
  const server = createServer({ pauseOnConnect: true }, (socket) => {
    sockets.push(socket.on('error', () => undefined));
    onSocket(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => (server.close(), sockets.forEach((socket) => socket.destroy()));
  cleanups.push(close);
  return { address: `tcp://127.0.0.1:${server.address().port}`, close };
}

const newReader = (serial) => new SimulatedReader({ serial, hostKey: factoryKey });
const setControl = (on) => kms.staff.call('setPolicyControl', { control: 'two-person-injection', on });
const stationCalled = async (wanted) =>
  (await kms.staff.call('listLineStations', {})).stations.find(({ name }) => name === wanted);

/** Does something once, just before the service gets a run's third set of replies. */
function inMidRun(act) {
  let posts = 0;
  return async (url, init) => {
    if (url.endsWith('/replies') && ++posts === 3) await act();
    return fetch(url, init);
  };
}

test('a login that expires in mid-run pauses the line, which goes on under the next login', async () => {
  await openBatch('login', ['PAUSE01']);
  const { link } = await kms.plug('PAUSE01');
  let login = await loginOn(kms, 'operator-a');
  const fetch = inMidRun(() => kms.edit('tokens', { id: login.id }, { expiresAt: new Date() }));
  const service = { url: kms.url, token: login.secret, currentToken: async () => login.secret, fetch };
  const line = start([link], { batch: 'login', service });
  expect((await line.seen('paused')).message).toContain('keyroom login');
  await line.seen('held');

  login = await loginOn(kms, 'operator-a');
  await line.seen('result');
  expect(await line.stop()).toMatchObject([
    { serial: 'PAUSE01', outcome: 'provisioned', batch: { failed: 0, unfinished: 0 } },
  ]);
  const { items } = await kms.staff.call('listRuns', { batch: 'login' });
  expect(items.map(({ result }) => result.code)).toEqual(['ok', 'paused']);
});

test('the line waits for a shift, pauses when it ends, and says so to the console', async () => {
  await openBatch('shift', ['PAUSE02']);
  await setControl(true);
  try {
    const { link } = await kms.plug('PAUSE02');
    const [first, second, third] = [await loginOn(kms), await loginOn(kms), await loginOn(kms)];
    const openWith = async (other) => other.call('joinShift', { id: (await first.call('openShift', {})).id });
    const fetch = inMidRun(async () => second.call('endShift', { id: (await shift).id }));
    const line = start([link], {
      batch: 'shift',
      station: 'bench',
      service: { url: kms.url, token: first.secret, fetch },
    });
    await line.seen('held');
    expect(await stationCalled('bench')).toMatchObject({
      connected: true,
      paused: expect.stringContaining('no shift'),
    });

    const shift = openWith(second);
    await until(() => line.events.some(({ type, message }) => type === 'paused' && message.includes('left')));
    await openWith(third);
    const { run, outcome } = await line.seen('result');
    const operators = [first.name, third.name];
    expect(outcome).toBe('provisioned');
    expect((await kms.staff.call('listRuns', {})).items[0]).toMatchObject({ id: run, operators });

    await kms.staff.call('setDeviceState', { serial: 'PAUSE02', action: 'quarantine', reason: 'a drill' });
    const withdrawn = [{ serial: 'PAUSE02', state: 'quarantined' }];
    expect(await stationCalled('bench')).toMatchObject({ connected: true, paused: null, operators, withdrawn });
    expect(await codeOf(first.call('getDeviceLabel', { serial: 'PAUSE02' }))).toBe('nothing_to_label');
    await line.stop();
    expect(await stationCalled('bench')).toMatchObject({ connected: false });
  } finally {
    await setControl(false);
  }
});

test('a station that falls silent is no longer connected', async () => {
  await kms.staff.call('reportStation', { id: randomUUID(), station: 'silent', batch: 'login' });
  expect(await stationCalled('silent')).toMatchObject({ connected: true });
  await kms.sql(`UPDATE line_stations SET seen_at = now() - interval '21 seconds' WHERE name = 'silent'`);
  expect(await stationCalled('silent')).toMatchObject({ connected: false });
});

test("the service keys no reader of a scanned batch without that reader's own serial, and keeps no other scan", async () => {
  await openBatch('scanned', ['SCAN001', 'SCAN002'], { scan: 'serial' });
  const { link, reader } = await kms.plug('SCAN001');
  const before = structuredClone(reader.state);
  const scanning = (text) => kms.run(link, { batch: 'scanned', scanner: () => ReadableStream.from([text]) });
  expect(await codeOf(kms.staff.call('openRun', { id: randomUUID(), port: 'test', batch: 'scanned' }))).toBe(
    'scan_required',
  );
  expect(await kms.run(link, { batch: 'scanned' })).toMatchObject({ outcome: 'failed', code: 'scan_required' });
  for (const text of ['SCAN002', 'scan001', ';4111111111111111=3012?\0']) {
    expect(await scanning(text)).toMatchObject({ outcome: 'refused', code: 'scan_mismatch' });
  }
  expect(reader.state).toEqual(before);
  expect(JSON.stringify([await kms.sql('SELECT * FROM runs'), await kms.events()])).not.toContain('4111111111111111');

  await kms.sql(`UPDATE batches SET scan = NULL WHERE name = 'scanned'`);
  expect(await kms.run(link, { batch: 'scanned' })).toMatchObject({ code: 'batch_not_approved' });
  await kms.sql(`UPDATE batches SET scan = 'serial' WHERE name = 'scanned'`);
  expect(await scanning(' SCAN001\t')).toMatchObject({ outcome: 'provisioned' });
});

test("two readers that bear each other's labels are both refused", async () => {
  await openBatch('swapped', ['SWAP001', 'SWAP002'], { scan: 'serial' });
  const links = [(await kms.plug('SWAP001')).link, (await kms.plug('SWAP002')).link];
  const labels = { [links[0].address]: 'SWAP002', [links[1].address]: 'SWAP001' };
  const line = start(links, {
    batch: 'swapped',
    async *scanner() {
      for (const at of [0, 1]) {
        yield labels[(await until(() => line.events.filter(({ turn }) => turn)[at])).port];
      }
    },
  });
  await line.seen('result', 2);
  expect((await line.stop()).map(({ code }) => code)).toEqual(['scan_mismatch', 'scan_mismatch']);
});

test('a printer gets one label for each reader, and its failure fails none', async () => {
  await openBatch('printed', ['serial,store', 'LABEL01,^XZ~JR', 'LABEL02,two']);
  const printed = [];
  const printer = await listen(async (socket) => printed.push(Buffer.concat(await socket.toArray()).toString()));
  const { link } = await kms.plug('LABEL01');
  const { keys } = await kms.run(link, { batch: 'printed', labels: printer.address });
  const [zpl] = await until(() => printed.length > 0 && printed);
  const { slots } = await kms.staff.call('getDevice', { serial: 'LABEL01' });
  expect(keys).toEqual([{ slot: 1, ksn: slots[0].initialKsn, kcv: slots[0].kcv }]);
  for (const part of ['^FDLABEL01^FS', `KSN ${keys[0].ksn}  KCV ${keys[0].kcv}`, 'batch printed', 'store: _5EXZ_7EJR'])
    expect(zpl).toContain(part);

  const events = [];
  const watched = { batch: 'printed', labels: printer.address, onEvent: (event) => events.push(event) };
  const counted = async () =>
    (await kms.staff.call('overview', {})).hours.reduce((sum, hour) => sum + hour.provisioned, 0);
  const before = await counted();
  expect(await kms.run(link, watched)).toMatchObject({ alreadyDone: true, keys, batch: { provisioned: 1 } });
  expect(await counted()).toBe(before);
  printer.close();
  expect(await kms.run((await kms.plug('LABEL02')).link, watched)).toMatchObject({
    outcome: 'provisioned',
    alreadyDone: false,
  });
  expect(await counted()).toBe(before + 1);
  expect(events.filter(({ type }) => type === 'label')).toMatchObject([{ serial: 'LABEL02', sent: false }]);
  await expect(kms.run(link, { batch: 'printed', labels: 'tcp://no-port' })).rejects.toMatchObject({
    code: 'bad_option',
  });
});

test('a printer that takes nothing is given up on', async () => {
  const { address } = await listen(() => undefined);
  await expect(sendLabel(address, 'A'.repeat(2 ** 25), 100)).rejects.toThrow('no answer in time');
});

function loadPty() {
  try {
    return jest.requireActual('node-pty');
  } catch {
    return undefined;
  }
}

describeWith('node-pty', Boolean(loadPty()?.native))('in a terminal', () => {
  test('the station shows the work, takes scans, keeps a failure, pauses for a login and owes a label', async () => {
    await openBatch('bench', ['TERM001', 'TERM002'], { scan: 'serial' });
    const saveLogin = async () => {
      const login = await loginOn(kms, 'operator-t');
      box.write('config/login.json', JSON.stringify({ url: kms.url, token: login.secret }));
      return login;
    };
    mkdirSync(box.path('config'));
    box.env.KEYROOM_URL = kms.url;
    const login = await saveLogin();
    await box.json('shift open --minutes 90');
    await box.json('shift join operator-t', { env: { KEYROOM_TOKEN: (await loginOn(kms, 'operator-u')).secret } });

    const { link, reader } = await kms.plug('TERM001');
    const args = `station run --batch bench --no-signals --labels labels/out.zpl --reader ${link.address}`.split(' ');
    const env = { PATH: process.env.PATH, ...box.env };
    const terminal = loadPty().spawn(process.execPath, [main, ...args], { cols: 80, rows: 24, cwd: box.folder, env });
    let output = '';
    let over = false;
    terminal.onData((text) => (output += text));
    const exited = new Promise((resolve) => terminal.onExit(resolve)).finally(() => (over = true));
    cleanups.push(() => (over || terminal.kill('SIGKILL'), exited));
    // Each drawing erases the one before and goes to the first column.
    const screen = () => stripVTControlCharacters(output.split('\x1b[G').at(-1));
    const see = async (pattern) => {
      await until(() => pattern.test(screen().replace(/\s+/g, ' ')) || over, pattern);
      expect(screen().replace(/\s+/g, ' ')).toMatch(pattern);
    };

    await see(
      /Merchant: shop.*test-bdk=08D7B4.*On shift: operator-t and operator-u, 1 h \d+ min left.* SCAN .*barcode/,
    );
    terminal.write('TERM002\r');
    await see(/REFUSED.*barcode was TERM002/);
    link.swap(undefined);
    await login.call('logout', {});
    await see(/PAUSED.*keyroom login NAME.*REFUSED.*barcode was TERM002/);

    await saveLogin();
    link.swap(reader, { announce: true });
    await see(/Operator: operator-t.* SCAN /);
    terminal.write('TERM001\r');
    await see(/PASS.*KSN [0-9A-F]{20}.*1 passed, 0 failed.*No label for TERM001/);

    mkdirSync(box.path('labels'));
    link.swap(newReader('TERM002'));
    await see(/ SCAN /);
    terminal.write('TERM002\r');
    await see(/2 passed/);
    link.swap(reader);
    await see(/ SCAN /);
    terminal.write('TERM001\r');
    await see(/ALREADY.*Already done.*2 passed, 0 failed or refused, [\d.]+ a minute(?!.*No label)/);
    terminal.write('\x03');
    expect(await exited).toMatchObject({ exitCode: 0 });
    expect(screen()).toContain('2 provisioned, 0 refused, 0 failed.');

    await box.json('station label TERM002 --labels labels/out.zpl');
    expect(box.read('labels/out.zpl').match(/(?<=\^BC.*\^FD)\w+/g)).toEqual(['TERM002', 'TERM001', 'TERM002']);
  });
});
