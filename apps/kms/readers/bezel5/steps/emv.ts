import { CardDataError, encodeTlv, parseTlv, type Tlv } from '#card';
import { toHex } from '#dukpt';
import { commands, readCode } from '#protocol';
import { overlapped } from '../../../runs/overlap.js';
import { holds, loading } from '../../../runs/provisioning-step.js';
import { failure, optional, type Script } from '../../../runs/script.js';
import { ask } from '../operations/index.js';
import { renderEmv, type RenderedEmv } from '../profile/emv/render.js';
import { isAck } from '../replies.js';
import type { Bezel5Step, RunContext } from '../run-context.js';

type Application = RenderedEmv['applications'][number];

const checksummed = ['terminal', 'applications', 'caKeys'] as const;
const checksumName = (part: (typeof checksummed)[number]) => `T0C ${part}`;

/** Whether a part that cannot be read back has another checksum than it had after its load (PM098 p. 104). */
export function* hasDrifted(run: RunContext, part: 'terminal' | 'caKeys'): Script<boolean> {
  const recorded = run.recordedState.recorded[checksumName(part)];
  if (recorded === undefined) return false;
  const [reply] = yield* run.reader.send(optional(commands.emvChecksum(part)));
  return reply !== undefined && toHex(reply) !== recorded;
}

/** PM098 p. 98. No command is known to read terminal data back. */
export const terminalData: Bezel5Step = {
  title: 'Set the EMV terminal data',
  evidence: 'acknowledged',
  applies: ({ spec }) => Object.keys(spec.emv?.terminal ?? {}).length > 0,
  *run(run) {
    const tlv = encodeTlv(renderEmv(run.spec, run.values).terminal);
    if (holds(run, 'emv-terminal', toHex(tlv)) && !(yield* hasDrifted(run, 'terminal'))) return;
    yield* loading('emv-terminal', toHex(tlv), 'acknowledged', run.reader.finishAcked(commands.setTerminalData(tlv)));
  },
};

/** The reader drops a tag that it dislikes and still answers `^`, so each record is read back (PM098 pp. 99-103). */
export const applications: Bezel5Step = {
  title: 'Set the EMV applications',
  evidence: 'read-back',
  applies: ({ spec }) => (spec.emv?.applications.length ?? 0) > 0,
  run(run) {
    const all = renderEmv(run.spec, run.values).applications;
    return overlapped(
      all.map((application) => ({ start: () => setApplication(run, application) })),
      isAck,
    );
  },
};

export const emvChecksums: Bezel5Step = {
  title: 'Record the EMV checksums',
  evidence: 'none',
  applies: ({ spec }) => spec.emv !== undefined,
  *run({ reader }) {
    const replies = yield* reader.finish(...checksummed.map((part) => optional(commands.emvChecksum(part))));
    yield* ask('recordReplies', Object.fromEntries(checksummed.map((part, at) => [checksumName(part), replies[at]])));
  },
};

export const applicationRecord = ({ aid, transactionType, tags }: Application) =>
  encodeTlv([{ tag: '9F06', value: aid }, { tag: '9C', value: Buffer.of(transactionType) }, ...tags]);

function* setApplication(run: RunContext, application: Application): Script {
  const { aid, transactionType } = application;
  const item = `emv-application ${toHex(aid)} ${toHex(Buffer.of(transactionType))}`;
  const record = applicationRecord(application);
  if (holds(run, item, toHex(record)) && (yield* missingTags(run, application)).length === 0) return;
  yield* loading(item, toHex(record), 'read-back', writeApplication(run, application, record));
}

function* writeApplication(run: RunContext, application: Application, record: Buffer): Script {
  const { aid, transactionType } = application;
  const [written, stored] = yield* run.reader.finish(
    commands.setApplication(record),
    commands.application(aid, transactionType),
  );
  if (!isAck(written)) {
    throw failure(
      'application_refused',
      `The reader refused the application ${toHex(aid)}. It holds 11 at most, and no command is known to remove one.`,
    );
  }
  if (differences(application, stored).length === 0) return;
  // The reply has no check byte, so look once more before blaming the record.
  const missing = yield* missingTags(run, application);
  if (missing.includes('9F06')) {
    throw failure(
      'command_refused',
      `The reader took the application ${toHex(aid)}, but T19 does not give it back. Run it again; if that fails too, set the reader aside.`,
    );
  }
  if (missing.length > 0) {
    throw failure(
      'emv_tag_dropped',
      `The reader did not keep ${missing.join(', ')} of ${toHex(aid)}. Correct the profile.`,
    );
  }
}

function* missingTags({ reader }: RunContext, application: Application): Script<string[]> {
  return differences(
    application,
    yield* reader.read(commands.application(application.aid, application.transactionType)),
  );
}

function differences({ aid, tags }: Application, reply: Buffer | undefined): string[] {
  const stored = new Map(storedTags(reply).map(({ tag, value }) => [tag, value]));
  return [{ tag: '9F06', value: aid }, ...tags]
    .filter(({ tag, value }) => !value.equals(stored.get(tag) ?? Buffer.alloc(0)))
    .map(({ tag }) => tag);
}

function storedTags(reply: Buffer | undefined): Tlv[] {
  try {
    return reply && !readCode(reply) ? parseTlv(reply) : [];
  } catch (error) {
    if (error instanceof CardDataError) return [];
    throw error;
  }
}
