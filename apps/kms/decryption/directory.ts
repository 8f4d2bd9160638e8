import { Injectable } from '@nestjs/common';
import type { DeviceState, Injection } from '#api';
import type { Dialect } from '#protocol';
import { Custody } from '../custody/custody.js';
import { Database } from '../database/database.js';
import { KeyRecord } from '../database/entities/key.entity.js';
import { MerchantRecord } from '../database/entities/merchant.entity.js';
import { preparedRead } from '../database/statements.js';

/** A device, as far as decryption needs it, with its initial keys under one KSN, the likeliest first. */
export interface Holder {
  serial: string;
  merchant: string;
  state: DeviceState;
  model: string;
  rollover: number | null;
  trackKey: Dialect['trackKey'] | null;
  trackCipher: Dialect['trackCipher'] | null;
  /** Sealed, in base64. */
  sessionIds: string | null;
  keys: HeldKey[];
}

export interface HeldKey {
  id: number;
  key: string;
  /** False for a key that the device was given under an earlier merchant. */
  sameMerchant: boolean;
  state: Injection['state'];
  slot: number;
  /** In milliseconds. */
  supersededAt: number | null;
  runningLow: boolean;
  /** Of its row, in hex. `SecretsCache` checks it before the key is used. */
  mac: string;
}

/** Keys and merchants, good for as long as the trail's epoch stays the same. */
export interface Policies {
  epoch: number;
  keys: Map<string, KeyRecord>;
  merchants: Map<string, MerchantRecord>;
  /** The BDKs that each merchant has been granted. */
  granted: Map<string, KeyRecord[]>;
}

/** One for each origin, in order. Fields that hold no free text are joined, as the driver charges for each column. */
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
  FROM unnest(string_to_array($1, ',')) WITH ORDINALITY AS wanted(origin, n)
  LEFT JOIN LATERAL (
    SELECT serial, merchant,
      concat(state, ',', rollover, ',', dialect->>'trackKey', ',', dialect->>'trackCipher', ',',
             encode(session_ids, 'base64'), ',', model) AS facts,
      (SELECT string_agg(concat(id, ',', key, ',', i.merchant = devices.merchant, ',', i.state, ',', slot, ',',
                                date_part('epoch', superseded_at) * 1000, ',', running_low, ',',
                                encode(mac, 'hex')), ' ')
       FROM injections i WHERE initial_ksn = decode(origin, 'hex') AND i.device = devices.serial AND i.state <> 'void') AS keys
    FROM devices WHERE serial = (SELECT device FROM ksn_claims WHERE initial_ksn = decode(origin, 'hex')) OFFSET 0
  ) d ON true ORDER BY n`;

/** Finds what a group of swipes needs. Devices are read afresh every time, so nothing about them can go stale. */
@Injectable()
export class Directory {
  private policies: Promise<Policies> | undefined;
  private epoch = -1;

  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
  ) {}

  /** Gives the device that owns each of these initial KSNs, which are in hex. */
  async lookUp(origins: (string | undefined)[]): Promise<{ policies: Policies; holders: (Holder | undefined)[] }> {
    // Swipes with no KSN still need a row, for the epoch.
    const wanted = [...new Set(origins)];
    const list = wanted.map((origin) => origin ?? '00').join();
    const rows = await preparedRead<Row>(this.database.db, 'holders', lookUp, [list]);
    const holders = new Map(rows.map((row, at) => [wanted[at], holderOf(row)]));
    const epoch = rows[0]?.epoch ?? 0;
    if (!this.policies || epoch !== this.epoch) {
      this.epoch = epoch;
      this.policies = this.load(epoch);
      this.policies.catch(() => (this.policies = undefined));
    }
    return { policies: await this.policies, holders: origins.map((origin) => holders.get(origin)) };
  }

  private async load(epoch: number): Promise<Policies> {
    const { db } = this.database;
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

function holderOf(row: Row): Holder | undefined {
  if (row.serial === null) return undefined;
  const [state, rollover, trackKey, trackCipher, sessionIds, ...model] = row.facts.split(',');
  return {
    serial: row.serial,
    merchant: row.merchant,
    state: state as DeviceState,
    model: model.join(),
    rollover: rollover ? Number(rollover) : null,
    trackKey: trackKey ? (trackKey as Dialect['trackKey']) : null,
    trackCipher: trackCipher ? (trackCipher as Dialect['trackCipher']) : null,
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
