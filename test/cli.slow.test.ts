import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, statSync, truncateSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import fc from 'fast-check';
import { readSwipes } from '../apps/cli/decrypt/swipe-file.js';
import { root, Sandbox } from './support/cli.js';
import { seeded } from './support/property.js';

const example = (name) => join(root, 'examples', name);
const utf16 = (text) => Buffer.from(`\uFEFF${text}`, 'utf16le');

// TR-31:2018, A.7.3.2.
const kbpk = 'DD7515F2BFC17F85CE48F3CA25CB21F6';
const block = 'B0080P0TE00E000094B420079CC80BA3461F86FE26EFC4A3B8E4FA4C5F5341176EED7B727B8A248E';

const box = new Sandbox();
afterAll(() => box.close());

async function failure(args, status, options = {}) {
  const result = await box.run([...(typeof args === 'string' ? args.split(' ') : args), '--json'], options);
  expect(result).toMatchObject({ status, json: { ok: false, code: expect.any(String) } });
  expect(result.stderr).not.toMatch(/^\s+at /m);
  return result.json.error;
}

describe('without a service', () => {
  test.each([
    ['kye list', /Did you mean key/],
    ['key', /Name a command/],
    ['key import a --type bdk', /Choose from bdk-tdes/],
    ['key import a --type bdk-tdes', /--type and --file/],
    ['station run --reader /nowhere --profile p', /--profile and --merchant/],
    ['demo --readers -1', /whole number/],
    ['audit list --from 2026-02-30', /Give a date/],
    ['init --production --admin a a', /two different administrators/],
    ['login a --password=hunter2hunter2', /unknown option '--password'/],
  ])('%s is wrong usage', async (args, message) => {
    expect((await failure(args, 2)).message).toMatch(message);
  });

  test('a file that cannot be used is named, with the cause', async () => {
    truncateSync(box.path(box.write('huge.csv', '')), 2 ** 30);
    expect((await failure('batch check missing.csv', 1)).message).toMatch(/missing.csv: no such file/);
    expect((await failure('capk check .', 1)).message).toMatch(/it is a folder/);
    expect((await failure('batch check huge.csv', 1)).message).toMatch(/huge.csv.*32 MiB/);
  });

  test('a key block is verified, and its key never shown', async () => {
    box.write('kbpk.txt', utf16(`${kbpk.toLowerCase()}\r\n`));
    box.write('block.txt', `${block}\r\n`);
    const opened = await box.run('keyblock inspect block.txt --kbpk-file kbpk.txt --json');
    expect(opened.json).toMatchObject({ header: { version: 'B', keyUsage: 'P0' }, kcv: '57C409' });
    expect(opened.stdout).not.toContain('3F419E1CB7079442');
    expect(await box.json(['keyblock', 'inspect', block])).not.toHaveProperty('kcv');
    await failure(['keyblock', 'inspect', block.replace('P0', 'B0'), '--kbpk-file', 'kbpk.txt'], 1);
  });

  test('CA keys are listed', async () => {
    const { keys } = await box.json(['capk', 'check', example('ca-keys.csv')]);
    expect(keys[0]).toEqual({
      rid: 'A000000003',
      index: '92',
      exponent: '03',
      expiry: null,
      modulus: expect.stringMatching(/^996AF56F/),
      checksum: '429C954A3859CEF91295F663C963E582ED6EB253',
    });
  });

  test('large output arrives whole, and a reader that leaves early is no error', async () => {
    const serials = Array.from({ length: 30_000 }, (_, at) => `00${100_000 + at}`);
    box.write('many.txt', utf16(serials.join('\r\n')));
    expect((await box.json('batch check many.txt')).serials).toEqual(serials);

    const cut = box.start('batch check many.txt --json');
    cut.child.stdout.once('data', () => cut.child.stdout.destroy());
    expect(await cut.ended).toMatchObject({ status: 0, stderr: '' });
  });

  test('a file of swipes gives the same lines in any encoding and any chunks', async () => {
    const lines = fc.array(fc.stringMatching(/^[0-9][0-9A-F|]{3,30}$/), { minLength: 1 });
    const encoders = fc.constantFrom(
      (text) => Buffer.from(text),
      (text) => Buffer.from(`\uFEFF${text}`),
      (text) => Buffer.from(text, 'utf16le'),
      (text) => utf16(text).swap16(),
      utf16,
    );
    const ends = fc.constantFrom('\n', '\r\n', '\r');
    const property = fc.asyncProperty(
      lines,
      encoders,
      ends,
      fc.integer({ min: 1, max: 9 }),
      async (all, encode, end, size) => {
        const bytes = encode(all.join(end));
        async function* chunks() {
          for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
        }
        const found = [];
        for await (const swipes of readSwipes(chunks())) found.push(...swipes);
        expect(found).toEqual(all.map((payload, at) => ({ line: at + 1, item: { payload } })));
      },
    );
    await fc.assert(property, seeded());
  });
});

describe('with a service that misbehaves', () => {
  let answer;
  let env;
  const server = createServer((request, response) => answer(request, response));
  const refuse = (response, status, detail) =>
    response
      .writeHead(status, { 'retry-after': '1' })
      .end(JSON.stringify({ type: 'about:blank', title: 'No', status, code: 'no', detail }));

  beforeAll(async () => {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    env = { KEYROOM_URL: `http://127.0.0.1:${server.address().port}` };
  });
  afterAll(() => void server.close());

  test('its text cannot control the terminal', async () => {
    answer = (_, response) => refuse(response, 403, 'red \x1b[31m \x9b2J \u202e');
    const { stdout, stderr, json } = await box.run('whoami --json', { env });
    expect(json.error).toMatchObject({ status: 403, message: 'red \x1b[31m \x9b2J \u202e' });
    expect((stdout + stderr).replaceAll('\n', '')).toMatch(/^[ -~]+$/);
  });

  test.each([
    ['ends early', (response) => response.end('{"seq":1}\n')],
    ['breaks off', (response) => response.write('{"seq":1}\n', () => response.destroy())],
  ])('an export that %s leaves the earlier file alone', async (_, send) => {
    answer = (_, response) => send(response);
    box.write('earlier.jsonl', 'earlier');
    expect((await failure('audit export --out earlier.jsonl', 1, { env })).code).toBe('download_incomplete');
    expect(box.read('earlier.jsonl')).toBe('earlier');
    expect(readdirSync(box.folder).filter((name) => name.endsWith('.part'))).toEqual([]);
  });

  test('a batch that is told to wait is sent again under the same idempotency key', async () => {
    const keys = [];
    answer = (request, response) => {
      if (keys.push(request.headers['idempotency-key']) === 1) return refuse(response, 429, 'Wait.');
      response.end(JSON.stringify({ results: [{ card: { maskedPan: '4', expiry: null }, replay: false }] }));
    };
    expect(await box.json('decrypt', { env, input: 'a swipe\n' })).toMatchObject({ decrypted: 1, refused: 0 });
    expect(keys).toEqual([expect.any(String), keys[0]]);
  });

  test('a saved login goes to no other address', async () => {
    const home = new Sandbox();
    home.env.KEYROOM_CONFIG_DIR = home.folder;
    const seen = [];
    answer = (request, response) => refuse(response, 401, String(seen.push(request.headers.authorization)));
    for (const url of [env.KEYROOM_URL, `${env.KEYROOM_URL}/other`]) {
      home.write('login.json', JSON.stringify({ url, token: 'saved' }));
      await home.run('whoami', { env });
    }
    await home.close();
    expect(seen).toEqual(['Bearer saved', undefined]);
  });

  test('one that hangs up is unreachable', async () => {
    answer = (_, response) => response.destroy();
    expect((await failure('key list', 1, { env })).code).toBe('unreachable');
  });
});

describe('with a test installation', () => {
  let merchant;

  beforeAll(async () => {
    expect((await failure('serve --data-dir data --port 0', 1)).code).toBe('not_initialised');
    box.env.KEYROOM_TOKEN_FILE = box.write('token.txt', utf16(`${(await box.json('init --data-dir data')).token}\r\n`));
    await box.serve();
    await box.json('merchant create shop');
    const { token } = await box.json('token create gateway --role merchant --merchant shop --reveal');
    merchant = { env: { KEYROOM_TOKEN: token } };
  });

  test('keys come in clear or in a key block, and a bad one changes nothing', async () => {
    box.write('bdk.txt', '0123 4567 89ab cdef fedc ba98 7654 3210\r\n');
    const imported = await box.json('key import bdk --type bdk-tdes --file bdk.txt');
    expect(imported).toMatchObject({ name: 'bdk', type: 'bdk-tdes', kcv: '08D7B4' });

    await box.json('key import kek --type kek-tdes --file -', { input: kbpk });
    const { kcv } = await box.json('key generate travelling --type bdk-tdes --exportable');
    await box.json('key export travelling --kek kek --out travelling.txt');
    expect(statSync(box.path('travelling.txt')).mode & 0o777).toBe(0o600);
    await box.json('key destroy travelling --reason moved');
    const back = await box.json('key import returned --key-block travelling.txt --kek kek');
    expect(back).toMatchObject({ name: 'returned', type: 'bdk-tdes', kcv });

    const refusal = await failure('key import bad --type bdk-tdes --file -', 1, { input: '01ZZ23' });
    expect(refusal.message).toMatch(/position 3/);
    expect((await box.json('key list')).items.map(({ name }) => name)).not.toContain('bad');
  });

  test('a batch is run, and a reader that it does not list fails the command', async () => {
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    box.write('factory.pem', privateKey.export({ type: 'pkcs8', format: 'pem' }));
    await box.json('key import factory --type host --file factory.pem');
    box.write('p.yaml', 'name: p\nhostKey: factory\noutput: dukpt-tdes\ndukpt: { slot1: bdk }\n');
    expect(await box.json('profile apply p.yaml')).toMatchObject({ name: 'p', version: 1 });

    box.write('list.csv', 'S/N\nUIC0001\nUIC0002\n');
    await box.json('batch create b --profile p --merchant shop --manifest list.csv');
    expect(await box.json('batch approve b')).toMatchObject({ state: 'open' });
    const simulator = box.start('simulate --count 3 --host-key factory.pem --state readers --json');
    const [one, two, three] = (await simulator.document()).readers.map(({ address }) => address);

    const run = await box.run(
      `station run --reader ${one} ${two} --reader ${three} --batch b --once --trace wire --json`,
    );
    expect(run.status).toBe(1);
    expect(run.json.readers.map(({ serial, outcome }) => `${serial} ${outcome}`)).toEqual([
      'UIC0001 provisioned',
      'UIC0002 provisioned',
      'UIC0003 refused',
    ]);
    expect(box.read('wire')).toContain('redacted');
    expect((await box.json('batch close b')).totals).toMatchObject({ provisioned: 2, unlisted: 1 });
    const { slots } = await box.json(`station inspect --reader ${one}`);
    expect(slots[0].transactionsLeft).toBeGreaterThan(1_000_000);
    expect((await simulator.stop('SIGINT')).status).toBe(0);
  });

  test('swipes are decrypted from an argument and from a file, where one bad line fails alone', async () => {
    const first = (await box.run('simulate swipe --state readers/UIC0001.json')).stdout.trim();
    const { payload } = await box.json('simulate swipe --state readers/UIC0002.json --card mastercard');
    expect(await box.json(['decrypt', first], merchant)).toMatchObject({
      card: { pan: '4111111111111111' },
      replay: false,
    });

    box.write('swipes.txt', utf16([first, '', 'nonsense', '{broken', JSON.stringify({ payload })].join('\r\n')));
    const { status, json } = await box.run('decrypt --file swipes.txt --json', merchant);
    expect(status).toBe(1);
    expect(json).toMatchObject({ ok: false, decrypted: 2, refused: 2 });
    expect(json.results).toMatchObject([
      { line: 1, replay: true },
      { line: 3, error: {} },
      { line: 4, error: { code: 'bad_json' } },
      { line: 5, card: { pan: '5555555555554444' } },
    ]);
  });

  test('a report is waited for and downloaded', async () => {
    await box.json('report create batch-reconciliation b --out b.csv');
    expect(box.read('b.csv')).toContain('UIC0003');
  });

  test('the trail verifies live and offline, but not once edited or behind a checkpoint', async () => {
    const { events } = await box.json('audit export --out trail.jsonl');
    await box.json('audit public-key --out audit.pem');
    const offline = 'audit verify trail.jsonl --public-key audit.pem';
    expect(await box.json(offline, { env: { KEYROOM_URL: 'not-set' } })).toMatchObject({ ok: true, events });

    await box.json('merchant create later');
    expect(await box.json('audit verify --save-checkpoint later.json')).toMatchObject({ ok: true });
    expect((await failure(`${offline} --checkpoint later.json`, 1)).code).toBe('audit_broken');

    box.write('trail.jsonl', box.read('trail.jsonl').replace('"shop"', '"shoq"'));
    expect((await failure(`${offline} --save-checkpoint never.json`, 1)).message).toMatch(/at event \d+/);
    expect(existsSync(box.path('never.json'))).toBe(false);
  });
});
