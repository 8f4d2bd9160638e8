import type { Decryption } from '#api';
import { emvTagName, fitsTag, luhnValid, maskPan, type CardData, type ExaminedCard } from '#card';
import type { SwipeModels } from './swipe-model.js';

/** Tags that hold the card number, a track, the name, or whatever an issuer chooses to put there. */
const cardholderTags = new Set(['56', '57', '5A', '5F20', '9F6B', '9F6E', '9F7C']);

type Tags = Record<string, string>;
type View = Pick<Decryption, 'card' | 'tracks' | 'emv' | 'wallet'>;

const pansOf = (tags: Tags | undefined) =>
  tags ? ['5A', '57'].flatMap((tag) => /^(\d{12,19})(?:[DF]|$)/.exec(tags[tag] ?? '')?.[1] ?? []) : [];
const named = (tags: [string, string][]) =>
  Object.fromEntries(tags.map(([tag, value]) => [tag, { name: emvTagName(tag), value }]));

/** Whether a contactless track 3 names the same card as the rest of the swipe. */
export function isOneCard(data: CardData, models: SwipeModels): boolean {
  const pans = pansOf(models.contactlessTags(data.tracks.track3));
  return pans.every((pan) => pan === (data.pan ?? pans[0]));
}

/** The card number, wherever in the swipe it is. */
export const panOf = (data: CardData, models: SwipeModels): string | undefined =>
  data.pan ?? pansOf(models.contactlessTags(data.tracks.track3))[0];

/** All of the card, for a token that reveals or for a processor. */
export function wholeView(data: CardData, models: SwipeModels): View {
  const { tracks, expiry, serviceCode = null, name } = data;
  const contactless = models.contactlessTags(data.tracks.track3);
  const tags = contactless ? { ...contactless, ...data.emv } : data.emv;
  const pan = data.pan ?? pansOf(contactless)[0];
  const card = {
    maskedPan: pan === undefined ? null : maskPan(pan),
    expiry: expiry ?? tags?.['5F24']?.slice(0, 4) ?? null,
    serviceCode,
    luhnValid: pan === undefined ? null : (data.luhnValid ?? luhnValid(pan)),
    pan,
    name,
  };
  return { card, tracks, emv: tags && named(Object.entries(tags)), wallet: models.walletData(data.wallet) };
}

/**
 * For a token that must not learn the card number: only what its holder cannot have filled with other parts of the
 * plaintext. A contactless track 3 is hex text with a fixed number of fields, so in CBC a moved block spoils it.
 */
export function maskedView({ card: data, masked, firmTags, isFirm }: ExaminedCard, models: SwipeModels): View {
  const contactless = models.contactlessTags(data.tracks.track3);
  const fitting = Object.entries(isFirm ? (contactless ?? {}) : {}).filter(([tag, hex]) =>
    fitsTag(tag, hex.length / 2),
  );
  const tags = { ...Object.fromEntries(fitting), ...firmTags };
  const [tapped] = data.pan === undefined ? pansOf(tags) : [];
  const card = {
    maskedPan: masked.maskedPan ?? (tapped === undefined ? null : maskPan(tapped)),
    expiry: masked.expiry ?? tags['5F24']?.slice(0, 4) ?? null,
    serviceCode: masked.serviceCode ?? null,
    luhnValid: masked.luhnValid ?? (tapped === undefined ? null : luhnValid(tapped)),
  };
  if (!contactless && !data.emv) return { card };

  const pan = data.pan ?? tapped;
  const forms = pan === undefined ? [] : [pan, Buffer.from(pan).toString('hex')];
  const mayShow = ([tag, value]: [string, string]) =>
    !cardholderTags.has(tag) && !forms.some((form) => value.includes(form));
  return { card, emv: named(Object.entries(tags).filter(mayShow)) };
}
