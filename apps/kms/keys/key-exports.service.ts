import { Injectable } from '@nestjs/common';
import type { Approval, InputOf, routes } from '#api';
import { initialKsn, parseKsn, toHex } from '#dukpt';
import { ApprovalsService, type Ask, type Results } from '../approvals/approvals.service.js';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { checkExport, KeyBlocks, requireExportable } from '../custody/key-blocks.js';
import type { Reader } from '../database/access.js';
import { DeviceRecord } from '../database/entities/device.entity.js';
import { findInjection, issueInitialKey, requireUnissued } from '../devices/injections.js';
import { requireOutsideRanges } from '../devices/ksn-allocation.js';
import { recordClaim, requireClaimable } from '../devices/ksn-registry.js';
import { lockDevice } from '../devices/queries.js';
import type { Caller } from '../http/caller.js';
import { findMerchant } from '../merchants/merchants.js';
import { conflict, invalid } from '../problem.js';
import { requireAssigned } from './assignment.js';
import { findKey, findLeavingKey, requireActive } from './keys.js';

type KeyInput = InputOf<typeof routes.exportKey>;
type InitialKeyInput = InputOf<typeof routes.exportInitialKey>;

interface Export {
  name: string;
  kcv: string;
  kek: string;
  kekKcv: string;
  version: 'B' | 'D';
}

interface InitialKeyExport extends Export {
  ksn: string;
  device: string;
  merchant: string;
}

/**
 * Exports under a key-encrypting key. A block is made at approval, and can be fetched only while the export would still be
 * allowed.
 */
@Injectable()
export class KeyExportsService {
  private readonly askToExport: Ask<Export>;
  private readonly askForInitialKey: Ask<InitialKeyExport>;

  constructor(
    private readonly trail: Trail,
    private readonly custody: Custody,
    private readonly blocks: KeyBlocks,
    approvals: ApprovalsService,
  ) {
    this.askToExport = approvals.define('key.export', 'custodian', (change, content) => this.wrap(change, content), {
      beforeRelease: async ({ db }, content) => void (await exportable(db, content)),
    });
    this.askForInitialKey = approvals.define(
      'key.export-initial',
      'custodian',
      (change, content) => this.wrapInitialKey(change, content),
      { beforeRelease: ({ db }, content) => requireStillIssued(db, content) },
    );
  }

  export(caller: Caller, input: KeyInput): Promise<Approval> {
    return this.trail.change(caller, async (change) => {
      const { content } = await exportable(change.db, input);
      return this.askToExport(change, content.name, `Export the key ${content.name} under ${content.kek}`, content);
    });
  }

  exportInitialKey(caller: Caller, input: InitialKeyInput): Promise<Approval> {
    const { device, merchant } = input;
    return this.trail.change(caller, async (change) => {
      const { content, ksn } = await this.issuable(change.db, input);
      const summary = `Export the initial key of ${device}, from ${content.name}, under ${content.kek}`;
      return this.askForInitialKey(change, content.name, summary, { ...content, ksn: toHex(ksn), device, merchant });
    });
  }

  private async wrap(change: Change, content: Export): Promise<Results> {
    const { key, kek } = await exportable(change.db, content);
    const block = await this.blocks.export(key, kek);
    change.record({ kind: 'key.exported', key, detail: { kek: kek.name, kekKcv: kek.kcv, version: content.version } });
    return { requester: { block, kcv: key.kcv } };
  }

  private async wrapInitialKey(change: Change, content: InitialKeyExport): Promise<Results> {
    const { db } = change;
    const { device: serial, merchant } = content;
    // Insert the device first, so that a second request for the same new serial waits, and then sees it.
    const fresh = { model: 'external', state: 'provisioned', complete: true } as const;
    const device = { serial, merchant, ...fresh, reason: 'Its key left in a key block.' };
    await db.createQueryBuilder().insert().into(DeviceRecord).values(device).orIgnore().execute();
    const { key, kek, ksn } = await this.issuable(db, content);
    await recordClaim(db, serial, ksn);
    const { block, kcv } = await this.blocks.exportInitialKey(key, ksn, kek);
    await issueInitialKey(change, { serial, merchant }, { slot: 1, bdk: key, initialKsn: ksn, kcv, state: 'exported' });
    return { requester: { block, kcv } };
  }

  private async issuable(db: Reader, input: InitialKeyInput) {
    const { device: serial, merchant } = input;
    const device = await db.findOne(DeviceRecord, { where: { serial }, lock: { mode: 'for_no_key_update' } });
    const found = await derivable(db, input);
    if (device && (device.model !== 'external' || device.merchant !== merchant || device.state !== 'provisioned')) {
      throw conflict('serial_taken', `${serial} is on record as another device, or is withdrawn.`);
    }
    await requireUnissued(db, found.key, found.ksn);
    await requireOutsideRanges(db, found.ksn);
    const claim = { device: serial, merchant, initialKsn: found.ksn, bdks: [found.key] };
    await requireClaimable(db, claim, this.custody.production);
    return found;
  }
}

async function wrappable(db: Reader, input: KeyInput) {
  const key = await findLeavingKey(db, input.name);
  const kek = requireActive(await findKey(db, input.kek));
  const { version } = checkExport(key, kek, input.version);
  return { key, kek, content: { name: key.name, kcv: key.kcv, kek: kek.name, kekKcv: kek.kcv, version } };
}

async function exportable(db: Reader, input: KeyInput) {
  const found = await wrappable(db, input);
  requireExportable(found.key);
  return found;
}

async function derivable(db: Reader, input: InitialKeyInput) {
  const found = await wrappable(db, input);
  const { type } = requireActive(found.key, 'bdk-tdes', 'bdk-aes');
  const ksn = initialKsn(parseKsn(input.ksn));
  const digits = type === 'bdk-aes' ? 24 : 20;
  if (ksn.length * 2 !== digits) throw invalid('bad_ksn', `A KSN under a ${type} key has ${digits} hex digits.`);
  await findMerchant(db, input.merchant);
  await requireAssigned(db, [found.key], input.merchant);
  return { ...found, ksn };
}

async function requireStillIssued(db: Reader, content: InitialKeyExport): Promise<void> {
  const { serial, state, merchant } = await lockDevice(db, content.device);
  const { key, ksn } = await derivable(db, content);
  if (state !== 'provisioned') throw conflict(`device_${state}`, `${serial} is ${state}.`);
  if (merchant !== content.merchant) throw conflict('other_merchant', `${serial} has moved to ${merchant}.`);
  if ((await findInjection(db, key, ksn))?.state !== 'exported') {
    throw conflict('key_superseded', `The KSN ${content.ksn} is no longer that of ${serial}.`);
  }
}
