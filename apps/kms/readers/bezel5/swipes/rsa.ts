import { Not } from 'typeorm';
import type { Custody } from '../../../custody/custody.js';
import type { ReaderKeys } from '../../../custody/reader-keys.js';
import { DeviceRecord } from '../../../database/entities/device.entity.js';
import {
  isOpenByName,
  keyRefusal,
  requireInService,
  undecryptable,
  unknownDevice,
  withinGrace,
} from '../../../decryption/candidates.js';
import type { DecryptedSwipe, DecryptionContext, NonDukptSwipe } from '../../../decryption/parsed-swipe.js';

type RsaSwipe = Omit<NonDukptSwipe, 'format' | 'decrypt'>;

/** Decrypts the tracks that a reader in RSA mode encrypted under its host key. */
export class RsaDecryptor {
  constructor(
    private readonly custody: Custody,
    private readonly readerKeys: ReaderKeys,
  ) {}

  async decrypt(swipe: RsaSwipe, context: DecryptionContext): Promise<DecryptedSwipe> {
    const keys = await this.hostKeys(swipe, context);
    for (const key of keys.filter((candidate) => !keyRefusal(candidate))) {
      const fields: Buffer[] = [];
      let decrypted = true;
      // Every track is tried whatever became of the others, so that the time taken tells nothing.
      for (const [at, field] of swipe.fields.entries()) {
        let track: Buffer | undefined = field.length === 0 ? field : undefined;
        for (const cut of [field, ...(swipe.otherCuts?.[at] ?? [])])
          track ??= await this.readerKeys.openTrack(key, cut);
        if (track) fields.push(track);
        else decrypted = false;
      }
      const read = context.cardOf(fields, { textOnly: true });
      if (decrypted && read) return { read, key, fields: swipe.fields };
    }
    throw keys.map(keyRefusal).find(Boolean) ?? undecryptable();
  }

  private async hostKeys(swipe: RsaSwipe, { db, merchant, records, attempt }: DecryptionContext) {
    const keyNamed = (name: string | null | undefined) => {
      const key = records.keys.get(name ?? '');
      return key?.type === 'host' ? [key] : [];
    };
    if (swipe.device !== undefined) {
      const device = await db.findOneBy(DeviceRecord, { serial: swipe.device, merchant: merchant.name });
      if (!device) throw unknownDevice();
      attempt.device = device.serial;
      requireInService(device);
      // An RSA swipe does not say whose it is, so a DUKPT reader must not open others' swipes under a shared host key.
      if (!device.sentRsa) throw undecryptable();
      const former = device.formerHostKeys.filter(({ until }) => withinGrace(Date.parse(until), merchant));
      return [device.hostKey, device.pendingHostKey, ...former.map(({ name }) => name)]
        .filter((name) => (swipe.key ?? name) === name)
        .flatMap(keyNamed);
    }

    const [key] = keyNamed(swipe.key);
    if (key?.grants.some((grant) => grant.merchant === merchant.name)) return [key];
    const others = { hostKey: swipe.key, merchant: Not(merchant.name), sentRsa: true };
    if (key && isOpenByName(key, this.custody.production) && !(await db.existsBy(DeviceRecord, others))) return [key];
    throw unknownDevice();
  }
}
