import { hash, randomBytes } from 'node:crypto';
import type { Pkcs11Backend } from './backend.js';

/**
 * The objects that one attempt at a migration makes. Their IDs start with the request and the attempt, so an attempt
 * that fails erases only its own, and the one that commits can erase what was left by those that were cut off.
 */
export class Arrival {
  private readonly request: Buffer;
  private readonly attempt: Buffer;

  constructor(
    private readonly backend: Pkcs11Backend,
    requestId: string,
  ) {
    this.request = hash('sha256', requestId, 'buffer').subarray(0, 6);
    this.attempt = backend.idPrefix = Buffer.concat([this.request, randomBytes(4)]);
  }

  undo(): Promise<void> {
    return this.eraseWhere((id) => startsWith(id, this.attempt));
  }

  /** Only once this attempt has committed: no other can then. */
  settle(): Promise<void> {
    this.backend.idPrefix = Buffer.alloc(0);
    return this.eraseWhere((id) => startsWith(id, this.request) && !startsWith(id, this.attempt));
  }

  private eraseWhere(unwanted: (id: Buffer) => boolean): Promise<void> {
    return this.backend.token.use(async (session) => {
      const { CKA_CLASS, CKA_ID, CKO_SECRET_KEY, CKO_PRIVATE_KEY } = session.ck;
      for (const value of [CKO_SECRET_KEY, CKO_PRIVATE_KEY]) {
        for (const object of await session.search([{ type: CKA_CLASS, value }])) {
          if (unwanted(await session.attribute(object, CKA_ID))) await session.call('C_DestroyObject', object);
        }
      }
    });
  }
}

const startsWith = (id: Buffer, prefix: Buffer) => id.subarray(0, prefix.length).equals(prefix);
