import { parseMakerSwipe } from '#card';
import type { Cipher } from '../ciphers.js';
import { ksnFields } from '../parsed-swipe.js';
import type { PayloadFormat } from './payload-format.js';

const otherMakers: PayloadFormat = {
  sources: ['an ID TECH', 'a MagTek', 'a BBPOS', 'a Dspread'],
  read(payload, { device, key }) {
    const maker = parseMakerSwipe(payload);
    if (!maker) return undefined;
    const { format, fields, cipher, variant } = maker;
    // Some outputs do not state their cipher.
    const ciphers: Cipher[] = cipher === 'aes' ? ['aes', 'tdes'] : ['tdes', 'aes'];
    return { format, fields, ...ksnFields(maker.ksn), ciphers, variant, maker, device, key };
  },
};

/** The formats of readers that Keyroom does not provision, in the order in which they are tried. */
export const makerFormats: PayloadFormat[] = [otherMakers];
