export { CardDataError, type CardDataErrorCode } from './error.js';
export { luhnValid, maskPan } from './pan.js';
export { encodeTlv, parseTlv, type Tlv } from './tlv.js';
export {
  CaKeyError,
  caKeyChecksum,
  examineCaKeys,
  isTestCaKey,
  readCaKeys,
  type CaKey,
  type CaKeyErrorCode,
  type CaKeyFault,
  type CaKeyFile,
} from './ca-keys/index.js';
export { ApplicationFileError } from './applications/error.js';
export { settingForTag } from './applications/settings.js';
export { readApplicationFile, type Application, type ApplicationFile } from './applications/read.js';
export { decimalsOfCurrency } from './applications/amounts.js';
export {
  examineCardData,
  readCardData,
  type CardData,
  type CardDataOptions,
  type ExaminedCard,
  type ExamineOptions,
} from './card-data.js';
export type { MaskedCard } from './masked-card.js';
export { unpackTrack1 } from './six-bit.js';
export { emvTagName, fitsTag } from './emv-tags.js';
export { parseMakerSwipe } from './makers/parse.js';
export { hashesMatch, type MakerSwipe, type MessageMac, type TrackHash } from './makers/swipe.js';
