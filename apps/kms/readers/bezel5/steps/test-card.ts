import { commands, readCode } from '#protocol';
import { failure, optional, type ReaderCommand } from '../../../runs/script.js';
import { ask } from '../operations/index.js';
import type { TestCardVerdict } from '../operations/test-card.js';
import type { Bezel5Step } from '../run-context.js';

/** Sends nothing: the station shows the label, and waits. */
export const fromOperator = (framing: 'swipe' | 'power-cycle', label: string): ReaderCommand => ({
  label,
  framing,
  message: Buffer.alloc(0),
  reply: 'data',
  repeatable: false,
  secret: true,
  optional: true,
});

const failures: Record<Exclude<TestCardVerdict, 'passed'>, [code: string, message: string]> = {
  'wrong-output': [
    'test_card_output',
    "After a power cycle, the card did not come in the profile's output. Run it again; if that fails too, set it aside.",
  ],
  undecryptable: [
    'test_card_undecryptable',
    "The test card does not decrypt under this reader's key. Run it again; if that fails too, qualify a reader of its kind.",
  ],
  'wrong-session': [
    'test_card_session',
    'The test card decrypts, but lacks the session ID. The reader may lose it with its power: qualify one, or leave out sessionId.',
  ],
};

/** The manual does not say what outlives a power cycle, and has no example of DUKPT output. A card shows both. */
export const testCard: Bezel5Step = {
  title: 'Read a test card after a power cycle',
  evidence: 'proven',
  applies: ({ spec }) => spec.testCard === true,
  *run({ reader, spec, dialect }) {
    const [started] = yield* reader.send(fromOperator('power-cycle', 'Turn the reader off and on again'));
    if (!started || readCode(started) !== 'started') {
      throw failure(
        'no_power_cycle',
        'The reader was not seen to restart. Run it again, and cycle its power when asked.',
      );
    }

    // A profile that turns self-arm mode on gets no help, so that the card shows that this setting was kept too.
    const { selfArm, waitForAmount } = spec.settings;
    const before = [...(selfArm ? [] : [commands.selfArmNow(true)]), ...(waitForAmount ? [commands.setAmount(1)] : [])];
    const after = selfArm === false ? [commands.selfArmNow(false)] : [];
    const card = fromOperator('swipe', 'Present a test card');
    const output = (yield* reader.send(...[...before, card, ...after].map(optional)))[before.length];
    if (!output) throw failure('no_test_card', 'No card was read. Run it again, and present a test card when asked.');

    const { hostKey, dukpt, sessionId } = spec;
    const expected = { mode: spec.output, hostKey, dukpt, dialect, hasSessionId: sessionId !== undefined };
    const verdict = yield* ask('checkTestCard', { output, ...expected });
    if (verdict !== 'passed') throw failure(...failures[verdict]);
    yield* ask('finishItem', { item: 'test-card', digest: spec.output, evidence: 'proven' });
  },
};
