import { createRequire } from 'node:module';
import type * as Cryptoki from 'pkcs11js';
import { unavailable } from '../../problem.js';

export type CryptokiLibrary = typeof Cryptoki;

/** pkcs11js is optional, as it must be compiled. */
export function loadCryptoki(): CryptokiLibrary {
  try {
    return createRequire(import.meta.url)('pkcs11js') as CryptokiLibrary;
  } catch {
    throw unavailable(
      'pkcs11_missing',
      'PKCS#11 custody needs the pkcs11js package, which is compiled on install. ' +
        'Install python3, make and a C++ compiler, then install Keyroom again.',
    );
  }
}

/** A PKCS#11 function's failure. pkcs11js calls every code that it does not know CKR_VENDOR_DEFINED. */
export class TokenError extends Error {
  constructor(
    readonly call: string,
    readonly returnCode: string,
    readonly number: number,
  ) {
    super(`${returnCode} (0x${number.toString(16).toUpperCase()}) in ${call.replace(/Async$/, '')}`);
  }
}

/** The CKR_ name of a PKCS#11 failure, and '' for any other error. */
export const returnCode = (error: unknown) => (error instanceof TokenError ? error.returnCode : '');

/** For `catch`: lets one return code pass. */
export const tolerate = (code: string) => (error: unknown) => {
  if (returnCode(error) !== code) throw error;
};
