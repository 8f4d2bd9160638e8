import { parseIdTechEmv } from './idtech-emv.js';
import { parseIdTechXml } from './idtech-xml.js';
import { parseIdTech } from './idtech.js';
import { parseMagTekEmv } from './magtek-emv.js';
import { parseMagTek } from './magtek.js';
import type { MakerSwipe } from './swipe.js';

/**
 * Recognises the whole output of an ID TECH or MagTek reader by its content. Undefined when it is neither; throws
 * `CardDataError` when it is one of them but is damaged or not encrypted.
 *
 * @example
 * const swipe = parseMakerSwipe('<DvcMsg><Card ETrk2="0011223344556677" CDataKSN="FFFF9876543210E00001"/></DvcMsg>');
 * [swipe.format, swipe.variant, toHex(swipe.ksn)]; // => ['idtech', 'data', 'FFFF9876543210E00001']
 */
export function parseMakerSwipe(text: string): MakerSwipe | undefined {
  return parseIdTech(text) ?? parseMagTek(text) ?? parseIdTechEmv(text) ?? parseMagTekEmv(text) ?? parseIdTechXml(text);
}
