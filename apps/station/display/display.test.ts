import { Board } from './board.js';
import { jsonLines, plainLines } from './lines.js';

const result = (port, fields = {}) => ({
  type: 'result',
  port,
  serial: `UIC${port}`,
  outcome: 'provisioned',
  code: 'ok',
  message: 'Done.',
  warnings: [],
  durationMs: 8000,
  batch: { listed: 50, provisioned: 39, failed: 1, neverSeen: 10, unlisted: 0 },
  ...fields,
});

test('no display passes on control characters', () => {
  const event = result('1', { serial: 'A\x1b[2J\x9b\u202e', outcome: 'failed', message: 'one\ntwo\x07' });
  const board = new Board();
  board.apply(event, 0);
  const texts = [board.render({ columns: 80, rows: 24, colour: false }, 0).replaceAll('\n', '')];
  for (const display of [plainLines, jsonLines])
    display({ write: (text) => texts.push(text.slice(0, -1)) }).onEvent(event);
  expect(texts.map((text) => /[\p{Cc}\p{Cf}]/u.test(text))).toEqual([false, false, false]);
  expect(JSON.parse(texts[2])).toMatchObject(event);
});

test('a small screen keeps the failure, whole, and the totals', () => {
  const board = new Board();
  const message = 'This reader trusts a host key that this installation does not hold. Import its key and try again.';
  board.apply({ type: 'reader', port: '0', serial: null }, 0);
  for (let port = 0; port < 39; port++) board.apply(result(`${port}`), 1);
  board.apply(result('39', { outcome: 'refused', message }), 1);
  const lines = board.render({ columns: 60, rows: 20, colour: false }, 120_000).split('\n');
  expect(lines.length).toBeLessThan(20);
  expect(lines.filter((line) => line.length >= 60)).toEqual([]);
  const text = lines.join(' ').replace(/ +/g, ' ');
  for (const part of [message, '39 passed, 1 failed or refused, 19.5 a minute', '39 of 50', 'more ports'])
    expect(text).toContain(part);
});

const textOf = (events) => {
  const board = new Board();
  for (const event of events) board.apply(event, 0);
  return board.render({ columns: 80, rows: 24, colour: false }, 600_000).replace(/\s+/g, ' ');
};

test('a failure outlasts its reader and its port, until the next reader', () => {
  const failed = result('1', { outcome: 'refused', code: 'host_key_unknown', message: 'Import its key.' });
  const unplugged = [failed, { type: 'waiting', port: '1' }, { type: 'gone', port: '1' }];
  expect(textOf(unplugged)).toContain('Set it aside, and show an administrator this: Import its key.');
  for (const port of ['1', '2']) {
    expect(textOf([...unplugged, { type: 'reader', port, serial: 'NEXT' }])).not.toContain('REFUSED');
  }
  expect(textOf([result('1'), { type: 'waiting', port: '1' }])).not.toContain('PASS');
});

test('a reader that was already done is not counted as a pass, nor twice', () => {
  const again = (port) => result(port, { alreadyDone: true });
  expect(textOf([result('1'), again('1'), again('2'), again('2')])).toContain(
    '1 passed, 0 failed or refused, 1 already done',
  );
});

test('the time left runs down between reports', () => {
  const briefing = { type: 'briefing', work: null, operators: ['a', 'b'], onShift: true, secondsLeft: 4500 };
  expect(textOf([briefing])).toContain('On shift: a and b, 1 h 5 min left');
});
