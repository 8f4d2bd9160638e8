export {
  aesInitialKeyBlocks,
  aesWorkingKey,
  deriveAesInitialKey,
  deriveAesTransactionKey,
  deriveAesUpdateKey,
  deriveAesWorkingKey,
  type AesKeyType,
  type AesKeyUsage,
} from './aes-dukpt.js';
export { parseHex, toHex, xor } from './bytes.js';
export { aesDecrypt, aesEncrypt, tdesDecrypt, tdesEncrypt, type CipherOptions } from './ciphers.js';
export { DukptError, type DukptErrorCode } from './error.js';
export { checkValue, isWeakKey, type KeyAlgorithm } from './key-checks.js';
export {
  counterOf,
  initialKsn,
  nextCounter,
  parseKsn,
  transactionsLeft,
  transactionsUsed,
  withCounter,
} from './ksn.js';
export { checkMacOptions, computeMac, dukptMac, macMatches, type MacAlgorithm, type MacOptions } from './mac.js';
export { decodePinBlock0, decryptPinBlock4, encodePinBlock0, encryptPinBlock4 } from './pin-blocks.js';
export { DukptReader, type Transaction } from './reader.js';
export {
  deriveInitialKey,
  deriveTransactionKey,
  initialKeyBlock,
  initialKeyDeriver,
  maskedBdk,
  retailMac,
  workingKey,
  type KeyVariant,
} from './tdes-dukpt.js';
