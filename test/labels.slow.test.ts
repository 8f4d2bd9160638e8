import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { Sandbox } from './support/cli.js';
import { openBatch, operator } from './support/dock.js';
import { profileText, TestKms } from './support/kms.js';
import { describeWith } from './support/needs.js';
import { pdfText } from './support/reports.js';

const present = !spawnSync('zbarimg', ['--version']).error && !spawnSync('pdftoppm', ['-v']).error;

describeWith('zbarimg (zbar-tools) and pdftoppm (poppler-utils)', present)("an operator's commands", () => {
  const serials = ['000123', 'uic-7.a/b_c', ...Array.from({ length: 13 }, (_, at) => `UIC${1001 + at}`)];
  let kms: TestKms;
  let box: Sandbox;

  beforeAll(async () => {
    box = new Sandbox();
    kms = await TestKms.start();
    const creator = await operator(kms, 'creator');
    Object.assign(box.env, { KEYROOM_URL: kms.url, KEYROOM_TOKEN: creator.options.token });
    await kms.apply(profileText('two', 'dukpt: { slot1: test-bdk, slot2: test-bdk-2 }'));
    const rows = serials.map((serial, at) => `${serial},${'Café Łódź '.repeat(at)}`);
    await openBatch(kms, creator, 'spring', 'two', ['serial,site', ...rows].join('\n'));
    for (const serial of serials) await kms.provisioned(serial, { batch: 'spring' });
  });
  afterAll(async () => {
    await box.close();
    await kms.close();
  });

  test('make sheets of labels whose barcodes decode', async () => {
    await box.json('batch labels spring --format pdf --out labels.pdf');
    const options = { cwd: box.folder, encoding: 'utf8', stdio: 'pipe' } as const;
    execFileSync('pdftoppm', ['-r', '200', '-gray', 'labels.pdf', 'sheet'], options);
    const scan = (file) => execFileSync('zbarimg', ['-q', '--raw', '--nodbus', file], options).trim().split('\n');
    expect(scan('sheet-1.pgm').sort()).toEqual(serials.slice(0, 14).sort());
    expect(scan('sheet-2.pgm')).toEqual(serials.slice(14));

    const text = pdfText(readFileSync(box.path('labels.pdf'))).replace(/\s+/g, ' ');
    const { slots } = await kms.staff.call('getDevice', { serial: '000123' });
    expect(slots).toHaveLength(2);
    for (const { slot, initialKsn, kcv } of slots) expect(text).toContain(`Slot ${slot} KSN ${initialKsn} KCV ${kcv}`);
  });

  test('take ZPL from the name of the file', async () => {
    await box.json('batch labels spring --out labels.zpl');
    expect(box.read('labels.zpl').match(/\^XA/g)).toHaveLength(serials.length);
  });

  test('include all that closing a batch advises', async () => {
    const { stdout } = await box.run('batch close spring');
    const files = [];
    for (const [, advice] of stdout.matchAll(/: keyroom (.*)/g)) files.push((await box.json(advice)).file);
    expect(files.map((file) => file.replace(/-spring-[\d-]+/, ''))).toEqual([
      'batch-reconciliation.pdf',
      'processor-file.csv',
      'batch-labels.pdf',
    ]);
  });
});
