import { randomBytes } from 'node:crypto';
import { checkValue, toHex } from '#dukpt';
import { raw, track2 } from './decryption.js';
import { refusal } from './kms.js';
import { ProductionKms } from './production.js';

export const codeOf = async (call) => (await refusal(call)).code;

let original;

/** A production installation with two custodians, the wrapping key `kek`, and the merchants `shop` and `rival`. */
export class KeyRoom {
  kms: ProductionKms;
  /** The values of the BDKs that were entered, in hex. */
  bdks = {};

  static async start() {
    return Object.assign(new KeyRoom(), { kms: await (await (original ??= KeyRoom.install())).copy() });
  }

  private static async install() {
    const room = new KeyRoom();
    const kms = (room.kms = await ProductionKms.start());
    for (const name of ['custodian-a', 'custodian-b']) await kms.addUser(name, ['custodian']);
    for (const name of ['shop', 'rival']) {
      await kms.as['admin-a'].call('createMerchant', { name });
      await kms.addUser(name, ['merchant'], name);
    }
    await room.both('generateKey', { name: 'kek', type: 'kek-aes' });
    return kms.keepAsOriginal();
  }

  /** As the first custodian. */
  call(route, input) {
    return this.kms.as['custodian-a'].call(route, input);
  }

  approve(asked) {
    return this.kms.approve(asked, 'custodian-b');
  }

  /** One custodian asks, and the other approves. */
  async both(route, input) {
    return this.approve(await this.call(route, input));
  }

  key(name) {
    return this.call('getKey', { name });
  }

  /** Enters a BDK by ceremony, so that a test can make swipes under it. */
  async enterBdk(name) {
    const custodians = ['custodian-a', 'custodian-b'];
    const parts = custodians.map(() => randomBytes(16));
    const { id } = await this.call('openCeremony', { kind: 'enter', name, type: 'bdk-tdes', custodians });
    for (const [at, part] of parts.entries()) {
      const component = { id, component: toHex(part), kcv: checkValue(part, 'tdes') };
      await this.kms.as[custodians[at]].call('enterComponent', component);
    }
    this.bdks[name] = toHex(parts[0].map((byte, at) => byte ^ parts[1][at]));
  }

  /** `start` is the first 15 digits of the KSN. */
  swipe(merchant, bdk, start) {
    return this.kms.as[merchant].call('decrypt', raw(track2, { start, bdk: this.bdks[bdk] }));
  }

  async events(filters) {
    return (await this.kms.as['admin-a'].call('searchAudit', filters)).items;
  }

  async attention(kind) {
    return (await this.call('overview', {})).attention.filter((item) => item.kind === kind);
  }
}
