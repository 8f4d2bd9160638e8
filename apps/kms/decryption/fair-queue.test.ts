import { FairQueue } from './fair-queue.js';

function queueOf(entries) {
  const queue = new FairQueue();
  for (const [name, weight = 1] of entries) queue.push(name[0], { name, weight });
  return queue;
}
const names = (taken) => taken.map(({ name }) => name).join(' ');

test("an owner who comes last waits for one of each other's entries, and each owner's keep their order", () => {
  const queue = queueOf([['a1'], ['a2'], ['a3'], ['a4'], ['b1'], ['c1'], ['c2']]);
  expect([queue.take(2), queue.take(2), queue.take(9)].map(names)).toEqual(['a1 b1', 'c1 a2', 'c2 a3 a4']);
  expect(queue.isEmpty).toBe(true);
});

test('a heavy entry goes alone, and keeps its turn', () => {
  const queue = queueOf([['a1'], ['b1', 50], ['a2']]);
  expect([queue.take(10), queue.take(10), queue.take(10)].map(names)).toEqual(['a1', 'b1', 'a2']);
});
