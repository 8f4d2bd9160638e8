export { date, setDate, setTime, time } from './clock.js';
export { clearDisplay, displayText, setBlinkTime, setDisplay } from './display.js';
export {
  application,
  applicationIds,
  caKeyEntries,
  caKeyIds,
  emvChecksum,
  eraseCaKeys,
  loadCaKey,
  setApplication,
  setTerminalData,
  useCaKeys,
} from './emv.js';
export { addException, eraseExceptions, exception, exceptionCount, findException } from './exceptions.js';
export {
  clearBuffers,
  configuration,
  firmware,
  moduleVersion,
  reset,
  selfArmNow,
  selfTest,
  serialNumber,
  status,
} from './identity.js';
export {
  addIsisLoyaltyId,
  isisLoyaltyIds,
  isisMerchantId,
  isisStoreId,
  removeIsisLoyaltyId,
  removeIsisOfferType,
  setIsisMerchantId,
  setIsisStoreId,
} from './isis.js';
export {
  antenna,
  anticollision,
  apdu,
  authenticateBlock,
  readBlock,
  selectCard,
  useTypeA,
  wakeCard,
  writeBlock,
} from './mifare.js';
export { arm, disarm, setAmount, track } from './reads.js';
export {
  challenge,
  keyTest,
  loadKey,
  replaceHostKey,
  securityStatus,
  selectSlot,
  sessionChallenge,
  setOutput,
  setRollover,
  setSessionId,
} from './security.js';
export { restoreDefaults, setting } from './settings.js';
export { attentionLeds, beep, led } from './signals.js';
export { acknowledgeResult, cancelTransaction, startTransaction } from './transaction.js';
export {
  clearWalletLog,
  loadWalletKeys,
  walletBlockDigest,
  walletKeyDigest,
  walletLog,
  walletPollingMode,
} from './wallet.js';
