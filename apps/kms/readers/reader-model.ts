import type { SwipeModel } from '../decryption/swipe-model.js';
import type { DeviceModel } from '../devices/device-model.js';
import type { ProfileSchema } from '../profiles/profile-schema.js';
import type { Provisioner } from '../runs/provisioner.js';

/** All that the service knows about one model of reader. Each part's interface is in the feature that calls it. */
export interface ReaderModel {
  /** As in a profile's `model` field, and on a device's record. */
  readonly name: string;
  readonly devices: DeviceModel;
  readonly profiles: ProfileSchema;
  readonly runs: Provisioner;
  /** Absent for a model, such as a PIN pad, whose keys must never decrypt anything. */
  readonly swipes?: SwipeModel;
}
