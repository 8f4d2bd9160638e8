import { parseIdTechEmv } from './idtech-emv.js';
import { parseIdTechXml } from './idtech-xml.js';
import { parseIdTech } from './idtech.js';
import { parseMagTekEmv } from './magtek-emv.js';
import { parseMagTekReport } from './magtek-report.js';
import { parseMagTek } from './magtek.js';
import { parseMpos } from './mpos.js';
import type { MakerSwipe } from './swipe.js';
import { bytesOf } from './tag-list.js';

/**
 * Recognises the whole output of an ID TECH, MagTek, BBPOS or Dspread reader by its content. Undefined when it is not
 * recognised; throws `CardDataError` when it is, but is damaged, not encrypted, or holds no card.
 *
 * @example
 * const swipe = parseMakerSwipe('<DvcMsg><Card ETrk2="0011223344556677" CDataKSN="FFFF9876543210E00001"/></DvcMsg>');
 * [swipe.format, swipe.variant, toHex(swipe.ksn)]; // => ['idtech', 'data', 'FFFF9876543210E00001']
 */
export function parseMakerSwipe(text: string): MakerSwipe | undefined {
  const swipe = parseIdTech(text) ?? parseMagTek(text) ?? parseIdTechXml(text);
  const bytes = swipe ? undefined : bytesOf(text);
  if (!bytes) return swipe;
  return parseIdTechEmv(bytes) ?? parseMagTekEmv(bytes) ?? parseMagTekReport(bytes) ?? parseMpos(bytes);
}
