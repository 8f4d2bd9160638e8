import { formatContactlessTrack } from '#protocol';

/** Tracks with their sentinels, and wallet data as `$...?` or `#...?`. */
export interface Card {
  track1?: string;
  track2?: string;
  track3?: string;
  wallet?: string;
  contactless?: boolean;
}

/**
 * A magnetic stripe card with tracks 1 and 2. `expiry` is YYMM.
 *
 * @example
 * stripeCard('4111111111111111', { expiry: '2912' }).track2; // => ';4111111111111111=29121010000000000?'
 */
export function stripeCard(pan: string, { name = 'TEST/CARD', expiry = '3012', serviceCode = '101' } = {}): Card {
  const tail = `${expiry}${serviceCode}0000000000`;
  return { track1: `%B${pan}^${name}^${tail}?`, track2: `;${pan}=${tail}?` };
}

function contactlessCard(scheme: 'mchip' | 'visa', pan: string): Card {
  const tags = {
    '9F26': 'AABBCCDDEEFF1122',
    '9F36': '0003',
    '9F02': '000000000100',
    '5F2A': '0840',
    '5A': pan,
    '5F24': '301231',
    '57': `${pan}D30122010000000000`.padEnd(36, 'F'),
  };
  const track =
    scheme === 'mchip'
      ? { scheme, result: '02', tags: { ...tags, '84': 'A0000000041010' } }
      : { scheme, result: '00', tags, posEntryMode: '07', terminalEntryCapability: '08' };
  return { ...stripeCard(pan, { serviceCode: '201' }), track3: formatContactlessTrack(track), contactless: true };
}

const visa = stripeCard('4111111111111111');

/** The schemes' published test numbers. */
export const testCards = {
  visa,
  mastercard: stripeCard('5555555555554444'),
  amex: stripeCard('378282246310005'),
  'visa-contactless': contactlessCard('visa', '4761739001010010'),
  'mastercard-contactless': contactlessCard('mchip', '5413330089010434'),
  'google-wallet': { ...visa, contactless: true, wallet: '$2002C504123400014002D10712FF34FF056789?' },
  isis: { ...visa, contactless: true, wallet: '#0018030100=0102030405060708=1122334455667701=9988776655443322?' },
} satisfies Record<string, Card>;
