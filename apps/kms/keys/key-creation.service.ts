import { Injectable } from '@nestjs/common';
import type { Key, KeyType } from '#api';
import type { Change } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { requireCheckValue } from '../custody/components.js';
import { Custody } from '../custody/custody.js';
import { defaultModeOfUse, KeyBlocks } from '../custody/key-blocks.js';
import { KeyStore, type KeyHandle } from '../custody/key-store.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { conflict, forbidden } from '../problem.js';
import { findKey, requireActive } from './keys.js';
import { KeysService } from './keys.service.js';
import { PendingKeysService } from './pending-keys.service.js';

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
    return this.create(caller, input, 'generated', () => this.store.generate(attributesOf(input, false), input.bits));
  }

  import(caller: Caller, input: In<'importKey'>): Out<'importKey'> {
    const { production } = this.custody;
    if (production && input.type !== 'host') {
      throw forbidden(
        'clear_import_refused',
        'Production takes no clear keys. Use a component ceremony or a key block.',
      );
    }
    const file = Buffer.from(input.file, 'base64');
    return this.create(caller, input, 'clear', () =>
      this.store.importFile(attributesOf(input, production), file, input.passphrase),
    );
  }

  importBlock(caller: Caller, input: In<'importKeyBlock'>): Out<'importKeyBlock'> {
    return this.create(caller, input, 'key-block', async ({ db }) =>
      this.blocks.import(input.name, input.block, requireActive(await findKey(db, input.kek)), input.type),
    );
  }

  private create(
    caller: Caller,
    input: { name: string; kcv?: string; kek?: string; cryptoperiodDays?: number },
    origin: Key['origin'],
    make: (change: Change) => Promise<KeyHandle>,
  ): Out<'generateKey'> {
    const { name, kek, cryptoperiodDays } = input;
    return this.trail.change(caller, async (change) => {
      const provenance = { origin, createdBy: caller.name, cryptoperiodDays };
      let made: KeyHandle | undefined;
      const key = await this.keys.add(change, name, provenance, async () => (made = await make(change)));
      requireCheckValue(made ?? key, input.kcv, 'The key');
      return this.pending.ask(change, key, { kek });
    });
  }
}

function attributesOf(
  { name, type, exportable }: { name: string; type: KeyType; exportable: boolean },
  acceptOnly: boolean,
) {
  if (type === 'host' && exportable) throw conflict('not_exportable', 'A host key never leaves the service.');
  return { name, type, exportable, acceptOnly, modeOfUse: defaultModeOfUse(type) };
}
