import type { CaKey } from '#card';
import type { Dialect } from '#protocol';
import type { ProvisioningStep } from '../../runs/provisioning-step.js';
import type { KeyProof } from './dukpt-proofs.js';
import type { IdentifiedReader } from './identified-reader.js';
import type { RecordedState } from './operations/admission.js';
import type { Bezel5Spec } from './profile/spec.js';

/** What a reader should become. */
export interface Target {
  spec: Bezel5Spec;
  dialect: Dialect;
  caKeys: CaKey[];
}

export interface RunContext extends Target {
  reader: IdentifiedReader;
  /** The device's record when the run took it over. */
  recordedState: RecordedState;
  /** Its manifest columns, and `serial`. */
  values: Record<string, string>;
  /** Slot 1's answer to `90 06` before any key is loaded. */
  firstProof: KeyProof | undefined;
  warnings: string[];
}

/** List a new step in `provision.ts`. */
export type Bezel5Step = ProvisioningStep<Target, RunContext>;
