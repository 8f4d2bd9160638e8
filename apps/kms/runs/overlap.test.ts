import { overlapped as overlappedWith } from './overlap.js';
import { acked, exchange } from './script.js';

const overlapped = (tasks) => overlappedWith(tasks, (reply) => reply?.toString() === '^');
const command = (label, bytes = 1) => acked({ label, message: Buffer.alloc(bytes) });
const send = (label, closing = true, bytes = 1) => exchange([command(label, bytes)], undefined, { closing });
const task = (label, closing = true, bytes = 1) => ({ start: () => send(label, closing, bytes) });

/** The labels in each exchange. The reader acknowledges all but `refused`, after which nothing is sent. */
function exchanges(script, refused = undefined) {
  const all = [];
  for (let step = script.next(); !step.done;) {
    const labels = step.value.commands.map(({ label }) => label);
    const stop = labels.includes(refused) ? labels.indexOf(refused) : Infinity;
    all.push(labels.join(' '));
    step = script.next(labels.map((_, at) => (at > stop ? undefined : Buffer.from(at < stop ? '^' : '*'))));
  }
  return all;
}

test('closing commands share an exchange with what follows, and others end it', () => {
  expect(exchanges(overlapped([task('a'), task('b', false), task('c'), task('d')]))).toEqual(['a b', 'c d']);
});

test('tasks inside a task are overlapped with their neighbours too', () => {
  const inner = { start: () => overlapped([task('b'), task('c')]) };
  expect(exchanges(overlapped([task('a'), inner, task('d')]))).toEqual(['a b c d']);
});

test('a task that needs more after all makes those behind it start again', () => {
  const twice = {
    *start() {
      yield* send('b');
      yield* send('b2');
    },
  };
  expect(exchanges(overlapped([task('a'), twice, task('c')]))).toEqual(['a b c', 'b2 c']);
});

test('what a refusal kept from being sent is sent again', () => {
  expect(exchanges(overlapped([task('a'), task('b'), task('c')]), 'b')).toEqual(['a b c', 'c']);
});

test('a long exchange takes no more, and a timely task waits behind little', () => {
  const timely = { ...task('t'), timely: true };
  expect(exchanges(overlapped([task('a'), timely, task('b', true, 200), timely]))).toEqual(['a t b', 't']);
  expect(exchanges(overlapped([task('a'), task('b', true, 2000), task('c')]))).toEqual(['a b', 'c']);
});
