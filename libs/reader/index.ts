export type { CardRead, ClearCard, EncryptedCard } from './cards.js';
export type { ContactlessCard } from './contactless-card.js';
export { ReaderError, type ReaderErrorCode } from './error.js';
export type { Button } from './events.js';
export type { Display, ExceptionFile, Wallet } from './parts.js';
export type { PolledRead } from './polled-read.js';
export { Reader, type ReaderEvents, type ReaderOptions, type TransactOptions, type WaitOptions } from './reader.js';
export type { Transaction } from './transaction.js';
