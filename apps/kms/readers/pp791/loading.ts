/**
 * Sending keys. Any message but a key ends inject mode (p. 32), so the pad is asked who it is before all of this and
 * after it, and never in between.
 */
import { readLoadResult, readMasterKeyResult, type PadCommand, type Refusal } from '#pp791';
import { exchange, failure, refusal, type Script } from '../../runs/script.js';
import { second } from '../../time.js';
import { ask } from './operations.js';
import { slotsOf, type PadSpec, type SlotKey } from './profile.js';

export interface PadRun {
  spec: PadSpec;
  serial: string;
  /** The pad's answer to `06`. */
  identity: Buffer;
  /** The pad holds a loading key that Keyroom can use, as far as is known. */
  hasLoadingKey: boolean;
  /** This run has given it one. */
  gaveLoadingKey: boolean;
  /** By BDK, as of the last number that was taken. */
  rangeWarnings: Map<string, string[]>;
}

export const stages = {
  identify: { title: 'Identify the pad', progress: 0 },
  loadingKey: { title: 'Load a loading key', progress: 0.25 },
  initialKeys: { title: 'Load the initial keys', progress: 0.5 },
  prove: { title: 'Prove the keys', progress: 0.75 },
};

const injectPrompt = 'Two people: press CLR + 2 on the pad, enter one password each, then choose key injection.';

/**
 * Seconds before each try, three minutes in all. No message tells whether the pad is in inject mode, so the key itself
 * must be tried. The tries are few, as the pad limits its loads, and less than a minute apart, as the mode then lapses.
 */
const waits = [0.5, 1.5, 3, 5, 10, 15, 20, 25, 30, 35, 35];

/** Undefined after silence. */
function* send(command: PadCommand, options?: { pauseMs: number; prompt: string }): Script<Buffer | undefined> {
  const [reply] = yield* exchange([{ ...command, optional: true, keepsMode: true }], undefined, options);
  return reply;
}

/** Tells the operators what to press, and sends the command until `settled` makes something of its reply. */
function* inInjectMode<Result>(
  { serial }: PadRun,
  command: PadCommand,
  settled: (reply: Buffer | undefined) => Result | undefined,
): Script<Result> {
  for (const wait of waits) {
    const result = settled(yield* send(command, { pauseMs: wait * second, prompt: injectPrompt }));
    if (result !== undefined) return result;
    yield* ask('confirmKeys', undefined);
  }
  throw failure('inject_mode_needed', `${serial} was not put into inject mode within three minutes. Run it again.`);
}

function refused({ serial }: PadRun, what: string, { code, meaning }: Refusal) {
  const message = `${serial} refused ${what}: ${meaning} (error ${code}).`;
  if (code === 'F') return refusal('too_many_loads', `${message} Set it aside for its maker.`);
  return failure('command_refused', `${message} Run it again, and if it fails again, set it aside.`);
}

/** Errors of `02` that passwords cannot cure. What a pad answers outside inject mode is unknown, so all else is waited out. */
const incurable = ['3', '4', 'F'];

function* giveLoadingKey(run: PadRun): Script {
  yield { kind: 'stage', ...stages.loadingKey };
  // Whether a clear master key erases the DUKPT keys is unknown, so every slot must be proven again.
  for (const { slot } of slotsOf(run.spec)) yield* ask('beginItem', { item: `slot${slot}` });
  yield* ask('beginItem', { item: 'loading key' });
  const { command, kcv } = yield* ask('newLoadingKey', undefined);
  yield* inInjectMode(run, command, (reply) => {
    const result = reply && readMasterKeyResult(reply);
    if (result?.ok === false && incurable.includes(result.code)) throw refused(run, 'its loading key', result);
    // The key is new, so a pad that has it already took it on a try whose answer was lost.
    return result && (result.ok || result.code === '2') ? true : undefined;
  });
  yield* ask('finishItem', { item: 'loading key', digest: kcv, evidence: 'acknowledged' });
  Object.assign(run, { hasLoadingKey: true, gaveLoadingKey: true });
}

/** With no answer, the key may be there or not. It is never sent again: the proof decides. */
const resultOf = (reply: Buffer | undefined) => (reply ? readLoadResult(reply) : ({ ok: true } as const));
const needsPasswords = (result: ReturnType<typeof resultOf>) => !result.ok && result.code === '1';
const wrongLoadingKey = ['7', 'B', 'C', 'D'];

export function* loadSlot(run: PadRun, key: SlotKey): Script {
  const { loadingKey } = run.spec;
  if (!run.hasLoadingKey) yield* giveLoadingKey(run);
  yield { kind: 'stage', ...stages.initialKeys };
  const { command, warnings } = yield* ask('issueInitialKey', { ...key, loadingKey });
  yield* ask('beginItem', { item: `slot${key.slot}` });
  run.rangeWarnings.set(key.bdk, warnings);

  let result = resultOf(yield* send(command));
  // The manual can be read as asking for inject mode for key blocks too (p. 32).
  if (needsPasswords(result)) {
    yield* ask('confirmKeys', undefined);
    result = yield* inInjectMode(run, command, (reply) =>
      needsPasswords(resultOf(reply)) ? undefined : resultOf(reply),
    );
  }
  if (result.ok) return;
  if (!wrongLoadingKey.includes(result.code) || run.gaveLoadingKey) throw refused(run, 'an initial key', result);
  if (loadingKey !== undefined) {
    throw refusal('loading_key_unknown', `${run.serial} does not hold the loading key ${loadingKey}. Set it aside.`);
  }
  run.hasLoadingKey = false;
  yield* loadSlot(run, key);
}
