export { readDate, readTime, type ClockDate, type ClockTime } from './clock.js';
export { readCode, replyCodes, wireBytes, type Command, type ReplyCode } from './command.js';
export * as commands from './commands.js';
export { defaultDialect, dialectCandidates, type Dialect } from './dialect.js';
export { displaySize, displaySwitches, type DisplaySwitch } from './display.js';
export { emvLimits, listsOnly, readIdList, type CaPublicKey } from './emv.js';
export { ProtocolError, type ProtocolErrorCode } from './error.js';
export { maxExceptions, readException, readExceptionCount, readExceptionFound } from './exceptions.js';
export { encodeFrame, FrameParser, maxMessageBytes, unwrapUsb, UsbUnwrapper, wrapUsb } from './frames.js';
export type { FrameEvent, Framing } from './frames.js';
export {
  baudRates,
  readConfiguration,
  readFirmware,
  readSelfTest,
  readSerialNumber,
  readStatus,
  selfTestFaults,
} from './identity.js';
export type { Firmware, HardwareFault, SelfTest } from './identity.js';
export { isisLimits, readIsisIds } from './isis.js';
export { isSectorTrailer, type MifareKey } from './mifare.js';
export {
  keyTestInput,
  outputs,
  readKeyTest,
  readSecurityStatus,
  readSessionChallenge,
  sessionIdBlock,
  sessionIdKey,
} from './security.js';
export type { KeyTest, Output, RolloverMode, SecurityStatus, Slot, SlotState } from './security.js';
export { readSetting, settingNames, type Affixes, type ReaderSettings, type SettingName } from './settings.js';
export { ledColours, type LedColour, type LedState } from './signals.js';
export {
  challengeBlock,
  dukptKeyBlock,
  hostKeyPieces,
  joinHostKeyPieces,
  outputBlock,
  readChallenge,
  readSignedBlock,
  walletKeyBlock,
  type RsaPublicKey,
} from './signed-blocks.js';
export { formatContactlessTrack, parseContactlessTrack, type ContactlessTrack } from './swipe/contactless.js';
export { formatSwipe, type ClearSwipe, type SwipeFormat } from './swipe/format.js';
export { parseSwipe } from './swipe/parse.js';
export { readRsaTrack, rsaTrackBlock } from './swipe/rsa-track.js';
export type { DukptSwipe, RsaSwipe, Swipe } from './swipe/swipe.js';
export { parseWalletData, type GoogleWalletData, type IsisData, type WalletData } from './swipe/wallet-data.js';
export { cardInterfaces, readTransactionReport, transactionCodes } from './transaction.js';
export type { TransactionReport, TransactionRequest, TransactionResult } from './transaction.js';
export {
  expectedWalletDigest,
  readWalletDigest,
  readWalletPollingMode,
  walletKeysBlock,
  type WalletMerchantKey,
  type WalletPollingMode,
} from './wallet.js';
