import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { KeyroomClient } from '#api';
import { Database } from '#kms/database/database';
import { startService } from '#kms/service';
import { loadSettings } from '#kms/settings';
import { root, Sandbox, until } from './support/cli.js';

const box = new Sandbox();
let service;
afterAll(async () => {
  await service?.close();
  await box.close();
});

const fixture = (name) => join(root, 'test/fixtures/releases/0.1.0', name);

test('a trail that release 0.1.0 wrote verifies, exports byte for byte as before, and archives', async () => {
  const { passphrase, merchantToken, swipes } = JSON.parse(readFileSync(fixture('fixture.json'), 'utf8'));
  await box.json(['restore', fixture('keyroom.backup'), '--data-dir', 'data'], { input: passphrase });
  // This one lends its database and a token. The built service does the work, with its threads.
  const settings = loadSettings({ KEYROOM_LOG_LEVEL: 'silent' }, { dataDir: box.path('data'), port: 0 });
  service = await startService(settings, { workers: false });
  const { db, url } = service.get(Database);
  box.env.KEYROOM_TOKEN = await service.localToken();
  await box.serve('data', { env: { DATABASE_URL: url } });
  const shop = new KeyroomClient({ url: box.env.KEYROOM_URL, token: merchantToken });
  await shop.call('decrypt', swipes.dukpt);

  const old = readFileSync(fixture('audit.jsonl'), 'utf8');
  const closingAt = old.lastIndexOf('\n', old.length - 2) + 1;
  await box.json('audit export --out whole.jsonl');
  expect(box.read('whole.jsonl').slice(0, closingAt)).toBe(old.slice(0, closingAt));

  const archive = 'audit archive --before 2100-01-01 --out old.jsonl.gz';
  const cards = (old.match(/"kind":"card\./g) ?? []).length + 1;
  expect(cards).toBeGreaterThan(1);
  expect(await box.json(archive)).toMatchObject({ first: 1, decryptions: cards, approval: { state: 'approved' } });
  const zipped = readFileSync(box.path('old.jsonl.gz'));
  expect(gunzipSync(zipped).toString()).toContain(old.slice(0, closingAt));
  const left = `SELECT FROM audit_groups UNION ALL SELECT FROM audit_events WHERE kind LIKE 'card.%'`;
  await until(async () => (await db.query(left)).length === 0, 'the deletion');
  for (const name of ['seen', 'dukpt'])
    expect(await shop.call('decrypt', swipes[name])).toMatchObject({ replay: true });

  await box.json('audit export --out rest.jsonl');
  box.write('closing.json', old.slice(closingAt));
  writeFileSync(box.path('cut.gz'), zipped.subarray(0, -20));
  const key = `--public-key ${fixture('audit-key.pem')}`;
  const [again, cutShort, ...sound] = await Promise.all(
    [
      archive,
      'audit archive --out cut.gz',
      `audit verify old.jsonl.gz ${key}`,
      `audit verify rest.jsonl ${key} --archive old.jsonl.gz --checkpoint closing.json`,
      'audit verify --archive old.jsonl.gz --checkpoint closing.json',
    ].map((command) => box.run(`${command} --json`)),
  );
  expect([again.json.code, cutShort.json.code]).toEqual(['file_exists', 'audit_broken']);
  expect(existsSync(box.path('cut.gz'))).toBe(true);
  expect(sound.map(({ json }) => json.ok)).toEqual([true, true, true]);
});
