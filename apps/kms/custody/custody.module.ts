import { Module } from '@nestjs/common';
import { Components } from './components.js';
import { KeyBlocks } from './key-blocks.js';
import { KeyExchange } from './key-exchange.js';
import { KeyStore } from './key-store.js';
import { Pp791Keys } from './pp791-keys.js';
import { ProcessorKeys } from './processor-keys.js';
import { ReaderKeys } from './reader-keys.js';

/** Everything that handles keys in clear. */
@Module({
  providers: [Components, KeyBlocks, KeyExchange, KeyStore, Pp791Keys, ProcessorKeys, ReaderKeys],
  exports: [Components, KeyBlocks, KeyExchange, KeyStore, Pp791Keys, ProcessorKeys, ReaderKeys],
})
export class CustodyModule {}
