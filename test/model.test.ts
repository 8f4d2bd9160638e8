// Random, partly concurrent requests to a production installation, judged after every step by a model that follows
// the audit trail. KEYROOM_MODEL_OPERATIONS sets the length and KEYROOM_MODEL_SEED the choices. The seed does not fix
// which of two concurrent requests wins, so a fault is reported with its step's requests and events.
import { rules } from './model/rules.js';
import { ModelRun } from './model/run.js';

const { KEYROOM_MODEL_OPERATIONS: asked, KEYROOM_MODEL_SEED: seed = '1' } = process.env;
const length = Number(asked ?? 400);
if (!Number.isInteger(length) || length < 1)
  throw new Error('KEYROOM_MODEL_OPERATIONS must be a whole number above 0.');

const started = Date.now();
const print = (line: string) => asked && process.stderr.write(`${line}\n`);
const status = ({ operations, steps, faults }: ModelRun) =>
  `${operations} operations in ${steps} steps, ${faults.length} faults, ${Math.round((Date.now() - started) / 1000)} s`;

let [thousands, faultsShown] = [0, 0];
const model = new ModelRun(seed, (run) => {
  while (faultsShown < run.faults.length) print(run.faults[faultsShown++].what);
  if (Math.floor(run.operations / 1000) > thousands && ++thousands) print(status(run));
});

beforeAll(
  async () => {
    await model.run(length);
    for (const [name, count] of [...model.seen].sort()) print(`${String(count).padStart(7)} ${name}`);
    print(`Seed ${seed}: ${status(model)}`);
  },
  600_000 + length * 100,
);

test.each(Object.entries(rules).map(([rule, text]) => [text, rule]))('%s', (_, rule) => {
  const broken = model.faults.filter((fault) => fault.rule === rule);
  expect(broken.slice(0, 5).map(({ what }) => what)).toEqual([]);
});

test('the run reached its length, and tried everything that the rules forbid', () => {
  expect(model.missing).toEqual([]);
  expect(model.operations).toBeGreaterThanOrEqual(length);
});
