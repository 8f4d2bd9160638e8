import { commands, readSessionChallenge, type Command } from '#protocol';
import { holds, loading } from '../../../runs/provisioning-step.js';
import { awaitingAnswer, type Script } from '../../../runs/script.js';
import { ask } from '../operations/index.js';
import type { Bezel5Step, RunContext } from '../run-context.js';
import { workingSlot } from './dukpt.js';

/** PM098 p. 135. Only a card's output can show that the ID arrived, so it counts as acknowledged. */
export const session: Bezel5Step = {
  title: 'Load the session ID',
  evidence: 'acknowledged',
  applies: ({ spec }) => spec.sessionId !== undefined,
  *run(run) {
    if (holds(run, 'session', 'random') && !run.recordedState.renewSession) return;
    yield* loading('session', 'random', 'acknowledged', load(run));
  },
};

function* load(run: RunContext): Script {
  const { reader, spec, dialect } = run;
  const slot = workingSlot(run);
  const bdk = spec.dukpt?.[`slot${slot}`] ?? spec.dukpt?.slot1 ?? '';
  const prepare = function* (): Script<Command[]> {
    const reply = yield* reader.read(...reader.select(slot), awaitingAnswer(commands.sessionChallenge()));
    const challenge = readSessionChallenge(reply);
    return [commands.setSessionId(yield* ask('encryptSessionId', { bdk, challenge, dialect }))];
  };
  const { fault } = yield* reader.tryAnswer(prepare, { closing: true });
  if (fault) throw fault;
  yield* ask('recordSessionId', undefined);
}
