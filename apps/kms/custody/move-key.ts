import type { KeyType } from '#api';
import { conflict } from '../problem.js';
import type { Backend } from './backend.js';
import { exchangeIn, softwareKey } from './exchange-backend.js';
import { Unsupported } from './pkcs11/ways.js';

/** Gives a key of software custody, whose reference is the key itself, to a token. Returns its reference there. */
export async function moveReference(type: KeyType, name: string, reference: Buffer, token: Backend): Promise<Buffer> {
  if (reference.length === 0) return reference;
  const cannot = (why: string) =>
    conflict('hsm_unsupported', `The key "${name}" cannot move. ${why} Nothing was changed.`);
  try {
    switch (type) {
      case 'bdk-tdes':
      case 'bdk-aes':
        return await token.installBdk(name, type, reference);
      case 'host':
        return await token.installHostKey(name, softwareKey(reference));
      case 'exchange-ec':
      case 'exchange-rsa':
        return await exchangeIn(token).install(name, softwareKey(reference));
      default:
        throw cannot(`A token takes no ${type} key.`);
    }
  } catch (error) {
    throw error instanceof Unsupported ? cannot(error.message) : error;
  } finally {
    reference.fill(0);
  }
}
