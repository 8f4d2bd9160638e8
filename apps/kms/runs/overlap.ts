import {
  exchange,
  firstRefused,
  type AckTest,
  type Exchange,
  type Replies,
  type Script,
  type Stage,
} from './script.js';

export interface Task {
  stage?: Stage;
  /** Its commands must not wait long behind those of earlier tasks. */
  timely?: boolean;
  /** May be called again, if the task before it turned out to need more. */
  start(): Script;
}

interface Started {
  at: number;
  stage: Stage | undefined;
  script: Script;
}

type Waiting = Started & { needs: Exchange };

/** About two seconds at 9600 baud. A station stops, and shows that it is alive, only between exchanges. */
const enoughBytes = 2000;
const bytesAheadOfTimely = 100;

const hasRoom = (waiting: Waiting[], timely = false) =>
  waiting.every(({ needs }) => needs.closing) &&
  waiting.flatMap(({ needs }) => needs.commands).reduce((sum, { message }) => sum + message.length, 0) <
    (timely ? bytesAheadOfTimely : enoughBytes);

/**
 * Runs tasks in order, with fewer trips to the service: what a task expects to be its last commands share an exchange
 * with the first of the next task. The reader sees the same commands in the same order. If a task then needs more
 * after all, those behind it forget their replies and start again.
 */
export function* overlapped(tasks: Task[], isAck: AckTest): Script {
  let next = 0;
  let waiting: Waiting[] = [];
  for (;;) {
    for (let task; (task = tasks[next]) && hasRoom(waiting, task.timely); next++) {
      waiting.push(...(yield* untilReader({ at: next, stage: task.stage, script: task.start() })));
    }
    const [first] = waiting;
    if (!first) return;

    if (first.stage) yield { kind: 'stage', ...first.stage };
    const commands = waiting.flatMap(({ needs, stage }) => needs.commands.map((command) => ({ ...command, stage })));
    const closing = next === tasks.length && hasRoom(waiting);
    const replies = yield* exchange(commands, first.needs.identityReply, { closing });

    for (const task of waiting.splice(0)) {
      const own = replies.splice(0, task.needs.commands.length);
      // After a refusal, the station has sent nothing of what followed.
      const cutShort = firstRefused(task.needs.commands, own, isAck) >= 0;
      waiting = yield* untilReader(task, own);
      if (waiting.length === 0 && !cutShort) continue;
      next = task.at + 1;
      break;
    }
  }
}

/** Carries a task on until it needs the reader. Gives nothing if it ends first. */
function* untilReader(task: Started, replies?: Replies): Script<Waiting[]> {
  if (task.stage) yield { kind: 'stage', ...task.stage };
  for (let state = task.script.next(replies); !state.done; state = task.script.next(yield state.value)) {
    if (state.value.kind === 'exchange') return [{ ...task, needs: state.value }];
  }
  return [];
}
