import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import type { DeviceState } from '#api';
import { changedBetween, outdatesCaches } from '../audit/withdrawals.js';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { MerchantRecord } from '../database/entities/merchant.entity.js';
import { preparedRead } from '../database/statements.js';
import { gone } from '../shipping/steps.js';
import type { CipherMode, Variant } from './ciphers.js';
import type { HeldKey, KeysAndMerchants, KsnOwner } from './lookup-results.js';
import { SecretsCache } from './secrets-cache.js';
import { SwipeModels } from './swipe-model.js';

/** One for each initial KSN, in order. Fields that hold no free text are joined, as the driver charges for each column. */
interface Row {
  epoch: number;
  /** Null when no device has the KSN. */
  serial: string | null;
  merchant: string;
  facts: string;
  keys: string | null;
}

// OFFSET 0 keeps each join an index look-up, however small the tables were when the statement was planned.
const lookUp = `
  SELECT (SELECT epoch FROM audit_head), d.*
  FROM unnest(string_to_array($1, ',')) WITH ORDINALITY AS wanted(ksn, n)
  LEFT JOIN LATERAL (
    SELECT serial, merchant,
      concat(state, ',', rollover, ',', dialect->>'trackKey', ',', dialect->>'trackCipher', ',',
             encode(session_ids, 'base64'), ',', model, ',',
             (SELECT step FROM whereabouts w WHERE w.serial = devices.serial)) AS facts,
      (SELECT string_agg(concat(id, ',', key, ',', i.merchant = devices.merchant, ',', i.state, ',', slot, ',',
                                date_part('epoch', superseded_at) * 1000, ',', running_low, ',',
                                encode(mac, 'hex')), ' ')
       FROM injections i WHERE initial_ksn = decode(ksn, 'hex') AND i.device = devices.serial AND i.state <> 'void') AS keys
    FROM devices WHERE serial = (SELECT device FROM ksn_claims WHERE initial_ksn = decode(ksn, 'hex')) OFFSET 0
  ) d ON true ORDER BY n`;

/** Finds what a group of swipes needs. Devices are read afresh every time, so nothing about them can go stale. */
@Injectable()
export class DeviceLookup {
  private records: Promise<KeysAndMerchants> | undefined;
  private epoch = -1;

  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly models: SwipeModels,
    private readonly custody: Custody,
    private readonly secrets: SecretsCache,
  ) {}

  /** Gives the device that owns each of these initial KSNs, which are in hex. */
  async lookUp(ksns: (string | undefined)[]): Promise<{ records: KeysAndMerchants; owners: (KsnOwner | undefined)[] }> {
    // Swipes with no KSN still need a row, for the epoch.
    const wanted = [...new Set(ksns)];
    const list = wanted.map((ksn) => ksn ?? '00').join();
    const rows = await preparedRead<Row>(this.db, 'owners', lookUp, [list]);
    const owners = new Map(rows.map((row, at) => [wanted[at], ownerOf(row, this.models)]));
    const epoch = rows[0]?.epoch ?? 0;
    if (!this.records || epoch !== this.epoch) {
      this.records = this.refresh(epoch);
      this.epoch = epoch;
      this.records.catch(() => (this.records = undefined));
    }
    return { records: await this.records, owners: ksns.map((ksn) => owners.get(ksn)) };
  }

  /** Look-ups can end out of order, so the epoch may be earlier than the last. */
  private async refresh(epoch: number): Promise<KeysAndMerchants> {
    const { records, epoch: known } = this;
    if (!records) return this.load(epoch);
    const changed = await changedBetween(this.db, Math.min(known, epoch), Math.max(known, epoch));
    if (outdatesCaches(changed)) return this.load(epoch);
    this.secrets.forgetDevices(changed);
    return { ...(await records), epoch };
  }

  private async load(epoch: number): Promise<KeysAndMerchants> {
    const { db } = this;
    await this.custody.follow(db);
    this.custody.emit('forget');
    const keys = await db.find(KeyRecord, { order: { id: 'DESC' } });
    const merchants = await db.find(MerchantRecord);

    const granted = new Map<string, KeyRecord[]>();
    for (const key of keys.filter(({ type }) => type === 'bdk-tdes' || type === 'bdk-aes')) {
      for (const merchant of new Set(key.grants.map((grant) => grant.merchant))) {
        granted.set(merchant, [...(granted.get(merchant) ?? []), key]);
      }
    }
    const byName = <Row extends { name: string }>(rows: Row[]) => new Map(rows.map((row) => [row.name, row]));
    return { epoch, keys: byName(keys), merchants: byName(merchants), granted };
  }
}

const idleSteps = new Set<string>(['packed', 'shipped', ...gone]);

function ownerOf(row: Row, models: SwipeModels): KsnOwner | undefined {
  if (row.serial === null) return undefined;
  const [state, rollover, trackKey, trackCipher, sessionIds, modelName = '', step = ''] = row.facts.split(',');
  const model = models.find(modelName);
  return {
    serial: row.serial,
    merchant: row.merchant,
    state: state as DeviceState,
    shouldBeIdle: idleSteps.has(step),
    readsCards: model !== undefined || modelName === 'external',
    rollover: rollover ? Number(rollover) : null,
    trackKey: model ? (trackKey ? (trackKey as Variant) : model.trackKey) : null,
    trackCipher: trackCipher ? (trackCipher as CipherMode) : (model?.trackCipher ?? null),
    sessionIds: sessionIds || null,
    keys: inOrder(row.keys?.split(' ').map(heldKeyOf) ?? []),
  };
}

function heldKeyOf(text: string): HeldKey {
  const [id, key = '', sameMerchant, state, slot, supersededAt, runningLow, mac = ''] = text.split(',');
  return {
    id: Number(id),
    key,
    sameMerchant: sameMerchant === 't',
    state: state as HeldKey['state'],
    slot: Number(slot),
    supersededAt: supersededAt ? Number(supersededAt) : null,
    runningLow: runningLow === 't',
    mac,
  };
}

/** Most have two keys that are in order already, and a sort costs more than all the rest. */
const inOrder = (keys: HeldKey[]) =>
  keys.every((key, at) => likeliestFirst(keys[at - 1] ?? key, key) <= 0) ? keys : keys.sort(likeliestFirst);

const likeliestFirst = (a: HeldKey, b: HeldKey) =>
  Number(a.state === 'superseded') - Number(b.state === 'superseded') || a.slot - b.slot || b.id - a.id;
