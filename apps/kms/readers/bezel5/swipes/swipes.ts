import type { DecryptItem } from '#api';
import { initialKsn, toHex } from '#dukpt';
import { defaultDialect, parseContactlessTrack, parseSwipe, parseWalletData, ProtocolError } from '#protocol';
import type { Cipher } from '../../../decryption/ciphers.js';
import type { PayloadFormat } from '../../../decryption/formats/payload-format.js';
import type { ParsedSwipe } from '../../../decryption/parsed-swipe.js';
import type { SwipeModel } from '../../../decryption/swipe-model.js';
import { invalid } from '../../../problem.js';
import { modelName } from '../model-name.js';
import type { RsaDecryptor } from './rsa.js';
import { holdsSessionId } from './session-id.js';

/** A track 3 or wallet field in a layout that is not known leaves the card itself good. */
function ifKnown<Parsed>(parse: (text: string) => Parsed, text: string): Parsed | undefined {
  try {
    return parse(text);
  } catch (error) {
    if (error instanceof ProtocolError) return undefined;
    throw error;
  }
}

export class Bezel5Swipes implements SwipeModel {
  readonly trackKey = defaultDialect.trackKey;
  readonly trackCipher = defaultDialect.trackCipher;
  readonly formats: PayloadFormat[] = [
    {
      sources: ['a Bezel5'],
      // Its other payloads wait their turn: a MagTek line opens with masked tracks, which could pass for clear output.
      claims: (payload) => payload[1] === '|',
      read: (payload, item) => this.read(payload, item),
    },
  ];

  constructor(private readonly rsa: RsaDecryptor) {}

  contactlessTags(track3: string) {
    return ifKnown(parseContactlessTrack, track3)?.tags;
  }

  walletData(text: string) {
    return ifKnown(parseWalletData, text);
  }

  private read(payload: string, { device, key }: DecryptItem): ParsedSwipe | undefined {
    const swipe = parseSwipe(payload);
    if (!swipe) return undefined;
    const format = modelName;
    const { tracks, otherReadings: otherCuts, wallet } = swipe;
    if (swipe.output === 'rsa') {
      if (device === undefined && key === undefined) {
        throw invalid('device_required', 'An RSA swipe has no KSN. Name its `device`, or its host `key`.');
      }
      const parsed = { fields: tracks, otherCuts, wallet, device, key };
      return { format, ...parsed, decrypt: (context) => this.rsa.decrypt(parsed, context) };
    }
    const { output, ksn, sessionId, encryptedWallet } = swipe;
    const fields = encryptedWallet ? [...tracks, encryptedWallet] : tracks;
    const ciphers: Cipher[] = output === 'dukpt' ? ['tdes', 'aes'] : [output === 'dukpt-aes' ? 'aes' : 'tdes'];
    const initialKsnHex = toHex(initialKsn(ksn));
    return { format, fields, otherCuts, wallet, ksn, initialKsnHex, ciphers, sessionId, holdsSessionId, device, key };
  }
}
