import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import { In } from 'typeorm';
import { pinOutput, type AnswerOf, type Approval } from '#api';
import { initialKsn, parseKsn, toHex } from '#dukpt';
import { ApprovalsService, type Ask } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { canonical } from '../canonical-json.js';
import type { Reader } from '../database/access.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import { InjectionRecord } from '../database/entities/injection.entity.js';
import { KsnClaimRecord } from '../database/entities/ksn-claim.entity.js';
import { allRanges, covers } from '../devices/ksn-ranges.js';
import { lockDevice } from '../devices/queries.js';
import type { Caller } from '../http/caller.js';
import { conflict, Problem } from '../problem.js';

type Entries = AnswerOf<'getKsn'>;
type Release = Entries & { reason: string; warning: string };

const warning =
  'The device may still hold these initial keys. Once the KSN is released, a merchant whose grant covers it can ' +
  "decrypt the device's swipes, whatever the device's state. The keys never go out again.";

/** Finds the device that has a KSN, and releases a device's mistaken claim to one. */
@Injectable()
export class KsnClaimsService {
  private readonly askToRelease: Ask<Release>;

  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly trail: Trail,
    approvals: ApprovalsService,
  ) {
    this.askToRelease = approvals.define('ksn.release', 'custodian', release, { alone: true });
  }

  lookUp(ksn: string): Promise<Entries> {
    return entriesOf(this.db, initialKsn(parseKsn(ksn)));
  }

  release(caller: Caller, ksn: string, reason: string): Promise<Approval> {
    const ask = async (change: Change) => {
      const { entries, device } = await releasable(change.db, initialKsn(parseKsn(ksn)));
      const summary = `Release the KSN ${entries.ksn} from ${device.serial}`;
      return this.askToRelease(change, entries.ksn, summary, { ...entries, reason, warning });
    };
    return this.trail.change(caller, ask, { alone: true });
  }
}

async function entriesOf(db: Reader, ksn: Buffer): Promise<Entries> {
  const claim = await db.findOneBy(KsnClaimRecord, { initialKsn: ksn });
  const device = claim && (await db.findOneBy(DeviceRecord, { serial: claim.device }));
  const injections = await db.find(InjectionRecord, { where: { initialKsn: ksn }, order: { id: 'ASC' } });
  return {
    ksn: toHex(ksn),
    device: device && { serial: device.serial, merchant: device.merchant, state: device.state },
    grants: (await allRanges(db))
      .filter((range) => !range.numbers && covers(range, ksn))
      .map(({ key, merchant, prefix }) => ({ key: key.name, merchant, ksnPrefix: prefix })),
    initialKeys: injections.map(({ key, device, merchant, slot, state }) => ({ key, device, merchant, slot, state })),
  };
}

async function releasable(db: Reader, ksn: Buffer) {
  const entries = await entriesOf(db, ksn);
  if (!entries.device) throw new Problem(404, 'unknown_ksn', `No device has the KSN ${entries.ksn}.`);
  const device = await lockDevice(db, entries.device.serial);
  if (device.output === pinOutput) {
    throw conflict(
      'pin_key',
      `${device.serial} is a PIN pad. Its KSNs stay on record, so that no grant ever reaches its keys.`,
    );
  }
  if (device.state !== 'quarantined' && device.state !== 'retired') {
    throw conflict(
      'wrong_device_state',
      `${device.serial} has this KSN and is in service. Quarantine or retire it first.`,
    );
  }
  return { entries, device };
}

async function release(change: Change, { reason, ...shown }: Release): Promise<void> {
  const { db } = change;
  const ksn = Buffer.from(shown.ksn, 'hex');
  const { entries, device } = await releasable(db, ksn);
  if (canonical({ ...entries, warning: shown.warning }) !== canonical(shown)) {
    throw conflict('content_changed', `The record of the KSN ${shown.ksn} has changed since this request. Ask again.`);
  }
  const { serial, merchant, model } = device;
  // The injections stay, and a superseded key is never sent again.
  await db.update(
    InjectionRecord,
    { initialKsn: ksn, state: In(['issued', 'proven', 'exported', 'void']) },
    { state: 'superseded', supersededAt: new Date() },
  );
  await db.delete(KsnClaimRecord, { initialKsn: ksn });
  // So that it does not come out of quarantine as provisioned.
  if (model !== 'external') await db.update(DeviceRecord, { serial }, { complete: false, updatedAt: new Date() });
  change.record({ kind: 'ksn.released', device: serial, merchant, detail: { initialKsn: shown.ksn, reason } });
  change.invalidateCaches();
}
