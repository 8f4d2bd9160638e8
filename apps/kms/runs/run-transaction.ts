import type { Change, EventInput } from '../audit/change.js';
import type { Custody } from '../custody/custody.js';
import type { KeyStore } from '../custody/key-store.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import type { RunRecord } from '../database/entities/run.entity.js';
import { findRow, updateRow } from '../database/rows.js';
import { findKey } from '../keys/keys.js';
import type { ProfileChecker } from '../profiles/profile-checker.js';
import { failure } from './script.js';

export interface RunServices {
  custody: Custody;
  store: KeyStore;
  profiles: ProfileChecker;
}

/** The transaction that prepares one exchange of a run, with the run and its device. Every run operation is given it. */
export class RunTransaction {
  /** Locked, if this run has taken it over. */
  device: DeviceRecord | undefined;
  private readonly changes: Partial<DeviceRecord> = {};
  private readonly keys = new Map<string, KeyRecord>();

  constructor(
    readonly change: Change,
    readonly run: RunRecord,
    readonly services: RunServices,
  ) {}

  get serial(): string {
    return this.run.serial ?? '';
  }

  get merchant(): string | null {
    return this.run.request.purpose === 'provision' ? this.run.request.merchant : null;
  }

  lockDevice(): Promise<DeviceRecord | null> {
    return findRow(this.change.db, DeviceRecord, { serial: this.serial }, 'FOR NO KEY UPDATE');
  }

  /** Locks the run's device. False if it has since gone to another run, or been withdrawn. */
  async resume(): Promise<boolean> {
    if (!this.run.admitted) return true;
    const device = await this.lockDevice();
    if (device?.run === this.run.id) this.device = device;
    return this.device !== undefined;
  }

  get ownDevice(): DeviceRecord {
    if (this.device) return this.device;
    throw failure('run_superseded', 'This run no longer has its device. Run the reader again.');
  }

  /** Changes the device; `save` writes all the changes at once. */
  update(changes: Partial<DeviceRecord>): void {
    Object.assign(this.ownDevice, changes);
    Object.assign(this.changes, changes);
  }

  save(): void {
    if (Object.keys(this.changes).length === 0) return;
    const { change, serial } = this;
    change.pipeline(updateRow(change.db, DeviceRecord, { serial }, { ...this.changes, updatedAt: new Date() }));
  }

  /** Its row is held, so that its state cannot change before the commit. */
  async key(name: string): Promise<KeyRecord> {
    const key = this.keys.get(name) ?? (await findKey(this.change.db, name));
    this.keys.set(name, key);
    return key;
  }

  record(kind: string, detail: Record<string, unknown> = {}, key?: EventInput['key']): void {
    const { serial: device, batch, id: run } = this.run;
    this.change.record({ kind, device, merchant: this.merchant, batch, key, detail: { ...detail, run } });
  }
}
