import { execFileSync } from 'node:child_process';
import { inVisualOrder } from '#kms/reports/formats/direction';
import { writePdf } from '#kms/reports/formats/pdf';
import { loadSettings } from '#kms/settings';
import { Sandbox } from './support/cli.js';
import { documentOf, frakturFont, pdfText, withPoppler, written } from './support/reports.js';

const box = new Sandbox();
afterAll(() => box.close());

const fontsOf = (list) => loadSettings({ KEYROOM_REPORT_FONTS: list }).reportFonts;

test.each([
  ['cannot be read (ENOENT)', box.path('absent.ttf')],
  ['is not a TrueType or OpenType file', __filename],
  ['is a collection', box.path(box.write('many.ttc', 'ttcf'))],
  ['is not a collection', `${frakturFont}#Regular`],
])('a font that %s is a wrong setting', (fault, path) => {
  expect(() => fontsOf(`${frakturFont},${path}`)).toThrow(`Wrong setting KEYROOM_REPORT_FONTS: font 2 ${fault}`);
});

// Capitals stand for Hebrew letters, so that an editor shows these in the order in which they are stored.
test.each([
  ['a b (c) 1', 'a b (c) 1'],
  ['a B C d', 'a C B d'],
  ['A 12.5% B.', 'B 12.5% A.'],
  ['1 A 2', '1 2 A'],
  ['A b 2 C', 'A b 2 C'],
  ['a: B (C [D])', 'a: ([D] C) B'],
  ['A (b) C', 'A (b) C'],
  ['a (B C)', 'a (C B)'],
  ['A (B', 'B) A'],
  ['A [U+200B] B', 'A [U+200B] B'],
  ['A ١٢٣', '١٢٣ A'],
  ['م 2026-01-31', '2026-01-31 م'],
  ['A 🙂 B', 'B 🙂 A'],
  ['A ≤ B', 'B ≥ A'],
])('%s stands as %s', (stored, shown) => {
  const hebrew = (text) => text.replace(/\b[A-D]\b/g, (letter) => 'אבגד'['ABCD'.indexOf(letter)]);
  expect(inVisualOrder(hebrew(stored)).join('')).toBe(hebrew(shown));
});

withPoppler('PDF', () => {
  const textOf = async (values, fonts?) => pdfText(await written(writePdf(documentOf(values), fonts)));

  test('shows Hebrew and Arabic, with the first word at the right', async () => {
    const file = await written(writePdf(documentOf(['אבג 24 דה', 'متجر'])));
    const boxes = execFileSync('pdftotext', ['-bbox', '-', '-'], { input: file, encoding: 'utf8' });
    // This form of pdftotext's output gives each word's glyphs from left to right.
    const leftOf = (word) => Number(boxes.match(new RegExp(`xMin="([\\d.]+)"[^>]*>${word}<`))[1]);
    expect(leftOf('הד')).toBeLessThan(leftOf('24'));
    expect(leftOf('24')).toBeLessThan(leftOf('גבא'));
    expect(leftOf('رجتم')).toBe(leftOf('הד'));
    expect(pdfText(file)).not.toContain('U+');
  });

  test('takes what DejaVu Sans lacks from a font in the settings', async () => {
    expect(await textOf(['a𝔄b中'])).toContain('a[U+1D504]b[U+4E2D]');
    expect(await textOf(['a𝔄b中'], fontsOf(frakturFont))).toContain('a𝔄b[U+4E2D]');
  });

  test('names a font that is damaged, and only when it needs that font', async () => {
    const fonts = fontsOf(`${frakturFont}, ${box.path(box.write('cut.ttf', 'OTTO'))}`);
    expect(await textOf(['𝔄'], fonts)).toContain('𝔄');
    await expect(textOf(['中'], fonts)).rejects.toThrow('KEYROOM_REPORT_FONTS: font 2 cannot be read');
  });

  test('writes what it cannot show as code points, and tells look-alikes apart', async () => {
    const text = await textOf(['中文', 'a\u202Eb', 'a\u200Bb', '[U+4E2D]', 'Ωμέγα Привет [1]', 'ߊ']);
    expect(text.split('\n')).toEqual(
      expect.arrayContaining(['[U+4E2D][U+6587]', 'a[U+202E]b', 'a[U+200B]b', '[U+005B]U+4E2D]', 'Ωμέγα Привет [1]']),
    );
    expect(text).toContain('[U+07CA]');
    expect(text).toContain('Unicode code point');
    expect(text).not.toContain('TEST INSTALLATION');
  });

  test('loses nothing of a cell that is taller than a page', async () => {
    expect((await textOf(['中'.repeat(2000)])).match(/\[U\+4E2D\]/g)).toHaveLength(2000);
  });

  test('leaves page by page, with the header on each, and lets other work run in between', async () => {
    const serials = Array.from({ length: 300 }, (_, at) => `SN${1000 + at}`);
    let turns = 0;
    let next = setImmediate(function turn() {
      turns++;
      next = setImmediate(turn);
    });
    const pieces = [];
    for await (const piece of writePdf(documentOf(serials))) pieces.push(piece);
    clearImmediate(next);

    const text = pdfText(Buffer.concat(pieces));
    const pages = text.split('\f').filter((page) => page.includes('SN1'));
    expect(text.match(/SN\d+/g)).toEqual(serials);
    for (const page of pages) expect(page).toMatch(/^Value$/m);
    expect(pieces.length).toBeGreaterThanOrEqual(pages.length);
    expect(turns).toBeGreaterThan(pages.length);
  });
});
