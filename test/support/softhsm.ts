import { findSoftHsm } from '#kms/custody/pkcs11/softhsm';
import { describeWith } from './needs.js';

function findPkcs11() {
  try {
    return Boolean(require.resolve('pkcs11js') && findSoftHsm());
  } catch {
    return false;
  }
}

export const hasPkcs11 = findPkcs11();
export const describeWithSoftHsm = describeWith('SoftHSM and pkcs11js', hasPkcs11);
