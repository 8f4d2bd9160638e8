import type { Plan, RunResult } from '#api';
import type { Reader } from '../database/access.js';
import type { DeviceRecord } from '../database/entities/device.entity.js';
import type { ProfileSpec } from '../database/entities/profile.entity.js';
import type { QualificationRequest } from '../database/entities/run.entity.js';
import { ModelRegistry } from '../devices/model-registry.js';
import type { Problem } from '../problem.js';
import type { LoadedProfile } from '../profiles/profile-checker.js';
import type { RunTransaction } from './run-transaction.js';
import type { AckTest, ReaderCommand, RunOperations, Script } from './script.js';

/** What the engine must know of a model's protocol to pass its commands to a station. */
export interface LinkRules {
  /** Asks the reader who it is. */
  readonly identityCommand: ReaderCommand;
  readonly isAck: AckTest;
  /** The reader's identity is checked before each such command, unless the command is `direct`. */
  mayChangeReader(command: ReaderCommand): boolean;
}

export type MeasuredPlan = Pick<Plan, 'steps' | 'bytes' | 'seconds'>;

/** A reader model's runs. Its methods are given only profiles of its own model. */
export interface Provisioner<Spec extends ProfileSpec = ProfileSpec> {
  readonly link: LinkRules;
  /** Absent for a model that has no dialect to find. */
  readonly qualification?: {
    /** Refuses a request before its run is opened. */
    check(db: Reader, request: QualificationRequest): Promise<void>;
    script(request: QualificationRequest): Script<RunResult>;
  };
  script(profile: LoadedProfile<Spec>): Script<RunResult>;
  /** All that its scripts may ask for, including `commonOperations`. */
  operations(tx: RunTransaction): RunOperations;
  /** The model's own columns of a device that has just been provisioned. */
  deviceFields(profile: LoadedProfile<Spec>): Partial<DeviceRecord>;
  /** If the error comes from the model's protocol library, the failure with which it ends the run. */
  failureOf(error: unknown): Problem | undefined;
  /** What a run would send to a new reader, and how long that would take. */
  plan(profile: LoadedProfile<Spec>, baud: number): Promise<MeasuredPlan>;
}

export class Provisioners extends ModelRegistry<Provisioner> {
  /** A request for a qualification names no model, so it is for the default one. */
  forQualification() {
    const provisioner = this.get();
    const { qualification } = provisioner;
    if (!qualification) throw new Error('The default reader model has no qualification.');
    return { provisioner, qualification };
  }
}
