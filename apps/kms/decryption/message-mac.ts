import { deriveTransactionKey, dukptMac, initialKsn, macMatches } from '#dukpt';
import type { DecryptedSwipe, DukptSwipe } from './parsed-swipe.js';

/** The MAC that came with the swipe, if it is under the same initial key as the card data. */
export function checkableMac({ maker, ksn }: Pick<DukptSwipe, 'maker' | 'ksn'>) {
  const mac = maker?.mac;
  return mac && initialKsn(mac.ksn).equals(initialKsn(ksn)) ? mac : undefined;
}

/** MagTek's manuals call the MAC both "X9.19" and "CBC-MAC", so either algorithm is accepted. */
export function checkMessageMac(swipe: DukptSwipe, initialKey: Buffer): DecryptedSwipe['mac'] {
  const mac = checkableMac(swipe);
  if (!mac) return undefined;
  const key = deriveTransactionKey(initialKey, mac.ksn);
  const isRight = (['retail', 'cbc'] as const).some((algorithm) =>
    macMatches(dukptMac(key, mac.ksn, 'request', mac.message, { algorithm }), mac.value),
  );
  return isRight ? 'verified' : 'mismatch';
}
