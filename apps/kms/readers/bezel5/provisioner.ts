import { defaultDialect, ProtocolError } from '#protocol';
import type { Custody } from '../../custody/custody.js';
import type { ReaderKeys } from '../../custody/reader-keys.js';
import type { Reader } from '../../database/access.js';
import type { DeviceRecord } from '../../database/entities/device.entity.js';
import type { QualificationRequest } from '../../database/entities/run.entity.js';
import { requireCopied } from '../../keys/host-key-copies.js';
import { findKey, requireActive } from '../../keys/keys.js';
import type { LoadedProfile } from '../../profiles/profile-checker.js';
import type { Provisioner } from '../../runs/provisioner.js';
import type { RunTransaction } from '../../runs/run-transaction.js';
import { failure } from '../../runs/script.js';
import { bezel5Operations } from './operations/index.js';
import { plan } from './plan.js';
import type { Bezel5Spec } from './profile/spec.js';
import { provision } from './provision.js';
import { qualify } from './qualify.js';
import { linkRules } from './replies.js';
import type { Target } from './run-context.js';

export class Bezel5Provisioner implements Provisioner<Bezel5Spec> {
  readonly link = linkRules;
  readonly qualification = {
    check: (db: Reader, request: QualificationRequest) => this.requireHostKeys(db, request),
    script: qualify,
  };

  constructor(
    private readonly custody: Custody,
    private readonly readerKeys: ReaderKeys,
  ) {}

  script(profile: LoadedProfile<Bezel5Spec>) {
    return provision(this.targetOf(profile));
  }

  operations(tx: RunTransaction) {
    return bezel5Operations(tx, this.readerKeys);
  }

  deviceFields(profile: LoadedProfile<Bezel5Spec>): Partial<DeviceRecord> {
    const { spec, dialect } = this.targetOf(profile);
    return {
      dialect: { ...dialect },
      output: spec.output,
      ...(spec.output === 'rsa' && { sentRsa: true }),
      ...(!spec.sessionId && { sessionIds: null }),
    };
  }

  failureOf(error: unknown) {
    if (!(error instanceof ProtocolError)) return undefined;
    return failure(error.code === 'refused' ? 'command_refused' : 'reader_garbled', `${error.message} Run it again.`);
  }

  plan(profile: LoadedProfile<Bezel5Spec>, baud: number) {
    return plan(this.targetOf(profile), baud);
  }

  /** Erasing the CA keys might lock a reader for good, so in production only a profile that asks for it gets it. */
  private targetOf({ spec, caKeys }: LoadedProfile<Bezel5Spec>): Target {
    const defaults = this.custody.production
      ? { ...defaultDialect, caKeyRemoval: 'overwrite' as const }
      : defaultDialect;
    return { spec, caKeys, dialect: { ...defaults, ...spec.dialect } };
  }

  private async requireHostKeys(db: Reader, { hostKey, replaceHostKeyWith }: QualificationRequest): Promise<void> {
    for (const name of [hostKey, replaceHostKeyWith ?? hostKey]) {
      const key = requireActive(await findKey(db, name), 'host');
      if (name === replaceHostKeyWith) await requireCopied(db, this.custody, key);
    }
  }
}
