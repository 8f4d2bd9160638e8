import type { DeviceRecord } from '../database/entities/device.entity.js';
import { ModelRegistry } from './model-registry.js';

/** How a reader model's devices are shown. */
export interface DeviceModel {
  /** The maker and the model, for people. */
  readonly title: string;
  /** What the model's own columns of a record call for. */
  warnings(device: DeviceRecord): string[];
}

export class DeviceModels extends ModelRegistry<DeviceModel> {}
