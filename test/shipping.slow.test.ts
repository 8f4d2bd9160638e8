// Receiving, closing, packing and destroying, through the built command and in the console.
import { readFileSync } from 'node:fs';
import { chromiumPath, launch, Visitor } from './support/browser.js';
import { Sandbox } from './support/cli.js';
import { openBatch } from './support/dock.js';
import { profileText, TestKms } from './support/kms.js';
import { describeWith } from './support/needs.js';
import { pdfText, withPoppler } from './support/reports.js';

let kms: TestKms;
let box: Sandbox;
const answersOf = async (name) =>
  (await kms.staff.call('listBatchLines', { name, missing: 'all' })).items.map((it) => [it.answer, it.answerNote]);

beforeAll(async () => {
  box = new Sandbox();
  kms = await TestKms.start();
  Object.assign(box.env, { KEYROOM_URL: kms.url, KEYROOM_TOKEN: kms.token });
  await kms.apply(profileText('two', 'dukpt: { slot1: test-bdk, slot2: test-bdk-2 }'));
  for (const [name, series] of Object.entries({ spring: 'UIC000', summer: 'UIC010' })) {
    await openBatch(kms, kms.staff, name, 'two', [1, 2, 3, 4].map((number) => series + number).join('\n'));
    for (const number of [1, 2]) await kms.provisioned(series + number, { batch: name });
  }
});
afterAll(async () => {
  await box.close();
  await kms.close();
});

withPoppler('the command', () => {
  /** Runs a command, then the one that it advises, and gives the text of the PDF that this saves. */
  async function advisedPdf(args) {
    const { stdout } = await box.run(args);
    const { file } = await box.json(/: keyroom (.*)/.exec(stdout)[1]);
    return pdfText(readFileSync(box.path(file)));
  }

  test('closes a batch with a file of answers', async () => {
    box.write('answers.csv', 'Serial;Answer;Note\r\nUIC0003;Never arrived;Short delivery\r\n');
    expect(await box.json('batch close spring --answers answers.csv --missing kept')).toMatchObject({ unaccounted: 0 });
    expect(await answersOf('spring')).toEqual([
      ['not-received', 'Short delivery'],
      ['kept', null],
    ]);
  });

  test('packs a scanned list and ships it, and certifies a destruction', async () => {
    box.write('scanned.txt', 'UIC0002\r\nUIC0001\r\n');
    expect(await advisedPdf('carton pack c1 --list scanned.txt --seal-number S-1')).toMatch(/S-1.*UIC0001.*UIC0002/s);
    expect(await box.json('carton ship c1 --place Depot')).toMatchObject({ step: 'shipped', count: 2 });
    const certificate = await advisedPdf('track destroyed --serial UIC0002 --method Shredded --witness witness-a');
    expect(certificate).toMatch(/witness-a.*UIC0002.*Witnessed by/s);
    expect((await box.json('carton show c1')).readers.map(({ step }) => step)).toEqual(['shipped', 'destroyed']);
  });
});

describeWith('Chromium', chromiumPath !== undefined)('the console', () => {
  test('takes a batch from its receipt to a shipped carton, and asks about missing readers', async () => {
    const browser = await launch();
    kms.closers.push(() => browser.close());
    const { visitor } = await Visitor.linked(browser, kms.url, kms.token);
    await visitor.open('Batches');
    await visitor.follow('summer');
    await visitor.act('Receive readers', { Seal: { choose: 'intact' } }, 'Record');
    await visitor.see('Recorded 4 readers as received.');
    await visitor.dismiss();

    await visitor.begin('Close batch');
    await visitor.fill({ UIC0103: { choose: 'lost' }, 'Note on UIC0103 (optional)': '<img src=x>' });
    await visitor.inspect('closing a batch');
    await visitor.press('Close batch');
    await visitor.rows('Reconciliation', /UIC0104.*Unaccounted for/);
    await visitor.act('Account for readers', { UIC0104: { choose: 'kept' } }, 'Record');
    await visitor.rows('Reconciliation', /UIC0104.*Still in the room/);
    expect(await answersOf('summer')).toEqual([
      ['lost', '<img src=x>'],
      ['kept', null],
    ]);

    await visitor.open('Shipping');
    await visitor.act(
      'Pack a carton',
      { Serials: 'UIC0101\nUIC0103\n', 'Carton name': 'c2', 'Seal number': 'S-2' },
      'Record',
    );
    await visitor.refused('UIC0103 is lost, so it cannot be packed.');
    await visitor.inspect('packing a carton');
    await visitor.send({ Serials: 'UIC0101\nUIC0102\n' }, 'Record');
    expect((await visitor.download(() => visitor.press('Packing list'))).subarray(0, 4).toString()).toBe('%PDF');
    await visitor.dismiss();
    await visitor.rows('Cartons', /c2.*Packed/);
    await visitor.inspect('shipping');
    await visitor.follow('c2');
    await visitor.act('Ship', { Destination: 'North depot' }, 'Record');
    await visitor.dismiss();
    await visitor.rows('Readers', /UIC0102.*Shipped/);
    await visitor.inspect('carton');
  });
});
