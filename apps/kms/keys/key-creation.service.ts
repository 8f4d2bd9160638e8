import { Injectable } from '@nestjs/common';
import { isExchangeKey, type Key, type KeyType } from '#api';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { requireCheckValue } from '../custody/components.js';
import { Custody } from '../custody/custody.js';
import { readCertificate } from '../custody/exchange-keys.js';
import { defaultModeOfUse, KeyBlocks, requireSymmetric } from '../custody/key-blocks.js';
import { KeyStore, type KeyHandle } from '../custody/key-store.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { forbidden, invalid } from '../problem.js';
import { findKey, requireActive } from './keys.js';
import { KeysService } from './keys.service.js';
import { PendingKeysService } from './pending-keys.service.js';

/** Makes a key. What it gives to `afterwards` runs once the key is stored, and before its approval is asked for. */
export type Making = (change: Change, afterwards: (step: Step) => void) => Promise<KeyHandle>;
type Step = (key: KeyHandle) => Promise<void>;

/** An exchange key's cryptoperiod, unless another is asked for. Its certificate ends at the same time. */
const exchangeKeyDays = 3 * 365;

/** Generates and imports keys. A new key is pending until it is approved. */
@Injectable()
export class KeyCreationService {
  constructor(
    private readonly custody: Custody,
    private readonly store: KeyStore,
    private readonly blocks: KeyBlocks,
    private readonly keys: KeysService,
    private readonly trail: Trail,
    private readonly pending: PendingKeysService,
  ) {}

  generate(caller: Caller, input: In<'generateKey'>): Out<'generateKey'> {
    const { type, bits, cryptoperiodDays = exchangeKeyDays } = input;
    if (isExchangeKey(type)) {
      return this.create(caller, { ...input, cryptoperiodDays }, 'generated', () =>
        this.store.generateExchange(attributesOf(input, type), bits, cryptoperiodDays),
      );
    }
    return this.create(caller, input, 'generated', () => this.store.generate(attributesOf(input, type), bits));
  }

  import(caller: Caller, input: In<'importKey'>): Out<'importKey'> {
    const { production } = this.custody;
    if (production && input.type !== 'host') {
      throw forbidden(
        'clear_import_refused',
        `Production takes no clear keys. ${isExchangeKey(input.type) ? 'Generate an exchange key.' : 'Use a component ceremony or a key block.'}`,
      );
    }
    const file = Buffer.from(input.file, 'base64');
    const { type, passphrase, certificate } = input;
    if (isExchangeKey(type)) {
      const days = input.cryptoperiodDays ?? exchangeKeyDays;
      const certified = certificate === undefined ? days : readCertificate(Buffer.from(certificate, 'base64'));
      return this.create(
        caller,
        certificate === undefined ? { ...input, cryptoperiodDays: days } : input,
        'clear',
        () => this.store.importExchange(attributesOf(input, type), file, passphrase, certified),
      );
    }
    if (certificate !== undefined) throw invalid('wrong_key_type', 'Only an exchange key has a certificate.');
    return this.create(caller, input, 'clear', () =>
      this.store.importFile(attributesOf(input, type, production), file, passphrase),
    );
  }

  importBlock(caller: Caller, input: In<'importKeyBlock'>): Out<'importKeyBlock'> {
    return this.create(caller, input, 'key-block', async ({ db }) =>
      this.blocks.import(input.name, input.block, requireActive(await findKey(db, input.kek)), input.type),
    );
  }

  /** Stores what `make` gives as a pending key, and asks for its approval. */
  create(
    caller: Caller,
    input: { name: string; kcv?: string; kek?: string; partner?: string; cryptoperiodDays?: number },
    origin: Key['origin'],
    make: Making,
  ): Out<'generateKey'> {
    const { name, kek, partner, cryptoperiodDays } = input;
    return this.trail.change(caller, async (change) => {
      const provenance = { origin, createdBy: caller.name, cryptoperiodDays };
      const steps: Step[] = [];
      let made: KeyHandle | undefined;
      const making = async () => (made = await make(change, (step) => steps.push(step)));
      const key = await this.keys.add(change, name, provenance, making);
      requireCheckValue(made ?? key, input.kcv, 'The key');
      for (const step of steps) await step(key);
      return this.pending.ask(change, key, { kek, partner });
    });
  }
}

function attributesOf<Type extends KeyType>(
  { name, exportable }: { name: string; exportable: boolean },
  type: Type,
  acceptOnly = false,
) {
  if (exportable) requireSymmetric({ type });
  return { name, type, exportable, acceptOnly, modeOfUse: defaultModeOfUse(type) };
}
