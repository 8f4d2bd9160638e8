import { toHex } from '#dukpt';
import { commands, isisLimits, readCode, readIsisIds } from '#protocol';
import { holds, loading } from '../../../runs/provisioning-step.js';
import { failure, optional, type Script } from '../../../runs/script.js';
import type { IdentifiedReader } from '../identified-reader.js';
import { ask } from '../operations/index.js';
import { clockCommands, settingCommands } from '../profile/commands.js';
import { isAck } from '../replies.js';
import type { Bezel5Step } from '../run-context.js';

/** No command reads these back, so the record of what was sent is all there is (PM098 pp. 74-86). */
export const settings: Bezel5Step = {
  title: 'Apply the settings',
  evidence: 'acknowledged',
  applies: ({ spec }) => settingCommands(spec).length > 0,
  *run(run) {
    const list = settingCommands(run.spec);
    const content = list.map(({ message }) => toHex(message));
    if (!holds(run, 'settings', content))
      yield* loading('settings', content, 'acknowledged', run.reader.finishAcked(...list));
  },
};

/** `ISL` appends, so the reader's list is emptied first (PM098 p. 164). */
export const loyaltyIds: Bezel5Step = {
  title: 'Set the ISIS loyalty IDs',
  evidence: 'acknowledged',
  applies: ({ spec }) => spec.settings.isis?.loyaltyIds !== undefined,
  *run(run) {
    const ids = run.spec.settings.isis?.loyaltyIds ?? [];
    if (!holds(run, 'loyalty-ids', ids))
      yield* loading('loyalty-ids', ids, 'acknowledged', replaceLoyaltyIds(run.reader, ids));
  },
};

/** PM098 pp. 56, 68. Set on every run. */
export const clock: Bezel5Step = {
  title: 'Set the clock',
  evidence: 'acknowledged',
  timely: true,
  applies: ({ spec }) => spec.settings.clock !== undefined,
  *run({ reader, spec }) {
    yield* reader.finishAcked(...clockCommands(spec.settings.clock ?? 'UTC', yield* ask('now', undefined)));
  },
};

function* replaceLoyaltyIds(reader: IdentifiedReader, ids: string[]): Script {
  // The reply may hold the whole list or only its newest entry.
  for (let removed = 0, held; (held = yield* countLoyaltyIds(reader)) !== 0; removed += held) {
    if (held === undefined) {
      if (removed === 0) yield* removeUnlisted(reader);
      break;
    }
    if (removed > isisLimits.loyaltyIds)
      throw failure('loyalty_not_erased', "The reader's loyalty IDs cannot be erased.");
    yield* reader.send(...Array.from({ length: held }, () => optional(commands.removeIsisLoyaltyId())));
  }
  if (ids.length > 0) yield* reader.finishAcked(...ids.map((id) => commands.addIsisLoyaltyId(Buffer.from(id, 'hex'))));
}

/** Undefined after silence or a code, twice: the list may be empty, or the reader may not show it. */
function* countLoyaltyIds(reader: IdentifiedReader): Script<number | undefined> {
  const replies = yield* reader.send(optional(commands.isisLoyaltyIds()), optional(commands.isisLoyaltyIds()));
  const counts = replies.flatMap((reply) => (reply && !readCode(reply) ? [readIsisIds(reply).length] : []));
  return counts.length > 0 ? Math.max(...counts) : undefined;
}

/** Removes entries until the reader refuses, is silent twice running, or can hold no more. */
function* removeUnlisted(reader: IdentifiedReader): Script {
  const remove = optional(commands.removeIsisLoyaltyId());
  for (let removed = 0; removed < isisLimits.loyaltyIds; removed++) {
    if (!isAck((yield* reader.send(remove))[0] ?? (yield* reader.send(remove))[0])) return;
  }
}
