import { toHex } from '#dukpt';
import type { KeyRecord } from '../database/entities/key.entity.js';
import type { MerchantRecord } from '../database/entities/merchant.entity.js';
import { forbidden, invalid, Problem } from '../problem.js';
import { day } from '../time.js';
import type { Variant } from './ciphers.js';
import type { HeldKey, KeysAndMerchants, KsnOwner } from './lookup-results.js';
import { checkableMac } from './message-mac.js';
import type { DukptSwipe } from './parsed-swipe.js';

/** What decides which keys may be tried. */
type KeyRequest = Pick<DukptSwipe, 'ksn' | 'format' | 'device' | 'key' | 'variant' | 'maker'> & {
  /** The key is wanted for a MAC, and nothing will be decrypted. */
  isMacRequest?: boolean;
};

/** A key that may have made a swipe, and that this merchant may use for it. */
export interface Candidate {
  key: KeyRecord;
  variants: Variant[];
  held?: HeldKey;
  /** A grant says that PIN blocks under this key need no protection from the merchant. */
  opaquePinTags: boolean;
  /** A grant says that nothing is decrypted under this key without a right MAC. */
  requiresMac: boolean;
}

export interface Candidates {
  usable: Candidate[];
  /** The answer if none of them decrypts the swipe, when that is not simply "undecryptable". */
  withdrawn?: Problem;
  /** The swipe is tried under a key that may have encrypted a PIN. It is the same for another merchant's device. */
  risksPin: boolean;
}

export const unknownDevice = () =>
  new Problem(
    404,
    'unknown_device',
    'No device or key of yours matches this swipe. Check its KSN, `device` and `key`.',
  );

/** Whatever went wrong inside the ciphertext, the answer is the same. */
export const undecryptable = () =>
  invalid('undecryptable', 'The swipe does not decrypt to card data. It is damaged, under another key, or not a card.');

export function requireInService({ serial, state }: Pick<KsnOwner, 'serial' | 'state'>): void {
  if (state === 'quarantined' || state === 'retired') {
    throw forbidden(`device_${state}`, `${serial} is ${state}, so its swipes are not decrypted.`);
  }
}

export function keyRefusal({ name, state }: KeyRecord): Problem | undefined {
  if (state === 'active' || state === 'decrypt-only') return undefined;
  if (state === 'suspended') {
    return forbidden(
      'key_suspended',
      `The key ${name} is suspended. Nothing is decrypted under it until it is resumed.`,
    );
  }
  return state === 'pending'
    ? unknownDevice()
    : forbidden(`key_${state}`, `The key ${name} is ${state}. Re-key the reader.`);
}

export const withinGrace = (replacedAt: number, { graceDays }: MerchantRecord) =>
  Date.now() < replacedAt + graceDays * day;

/** In a test installation, a key that has been granted to nobody is open to whoever names it. */
export const isOpenByName = (key: KeyRecord, production: boolean) => !production && key.grants.length === 0;

/** `owner` is the device that owns the swipe's KSN, whichever merchant it belongs to. */
export function findCandidates(
  swipe: KeyRequest,
  owner: KsnOwner | undefined,
  merchant: MerchantRecord,
  records: KeysAndMerchants,
  production: boolean,
): Candidates {
  const isOwn = owner?.merchant === merchant.name;
  if (swipe.device !== undefined && !(isOwn && owner.serial === swipe.device)) throw unknownDevice();
  if (isOwn) {
    requireInService(owner);
    if (!owner.readsCards) throw undecryptable();
    const held = owner.keys.filter(({ key, sameMerchant }) => sameMerchant && (swipe.key ?? key) === key);
    if (held.length > 0) return heldCandidates(swipe, owner, held, merchant, records);
  }

  const named = swipe.key === undefined ? undefined : records.keys.get(swipe.key);
  const offered = swipe.key === undefined ? (records.granted.get(merchant.name) ?? []) : named ? [named] : [];
  const matching = offered
    .filter(({ type }) => type === (swipe.ksn.length === 12 ? 'bdk-aes' : 'bdk-tdes'))
    .map((key) => {
      const open = key === named && isOpenByName(key, production);
      const variants = open ? bothVariants : grantedVariants(key, merchant, swipe);
      return { key, variants, ...termsOf(key, merchant, swipe) };
    })
    .filter(({ variants }) => variants.length > 0);
  if (matching.length === 0) throw unknownDevice();

  const found = selectUsable(matching, swipe);
  // A grant never reaches another merchant's device, and the answer is what an unknown KSN under that grant would get.
  const isForeign = owner && (!isOwn || owner.keys.some((key) => !key.sameMerchant));
  if (isForeign) return { ...found, usable: [] };
  // Nor does it revive a key of the merchant's own device whose grace period is over.
  return { ...found, usable: found.usable.filter(({ key }) => !owner?.keys.some((held) => held.key === key.name)) };
}

const bothVariants: Variant[] = ['data', 'pin'];

/** The merchant's grants of this key that cover the KSN. */
export function grantsFor({ grants }: KeyRecord, merchant: MerchantRecord, { ksn }: KeyRequest) {
  return grants.filter((grant) => grant.merchant === merchant.name && toHex(ksn).startsWith(grant.ksnPrefix));
}

function termsOf(key: KeyRecord, merchant: MerchantRecord, swipe: KeyRequest) {
  const grants = grantsFor(key, merchant, swipe);
  return {
    opaquePinTags: grants.some(({ opaquePinTags, variants }) => opaquePinTags && variants.includes('pin')),
    requiresMac: grants.some(({ requireMac }) => requireMac),
  };
}

function grantedVariants(key: KeyRecord, merchant: MerchantRecord, swipe: KeyRequest): Variant[] {
  const mine = grantsFor(key, merchant, swipe);
  return bothVariants.filter((variant) => mine.some(({ variants }) => (variants as Variant[]).includes(variant)));
}

function heldCandidates(
  swipe: KeyRequest,
  owner: KsnOwner,
  keys: HeldKey[],
  merchant: MerchantRecord,
  records: KeysAndMerchants,
): Candidates {
  const candidates: Candidate[] = [];
  const own = owner.trackKey;
  let expired: Problem | undefined;
  for (const held of keys) {
    const key = records.keys.get(held.key);
    if (!key) continue;
    if (held.supersededAt !== null && !withinGrace(held.supersededAt, merchant)) {
      const advice = `An earlier key of ${owner.serial} is past its grace period of ${merchant.graceDays} days`;
      expired ??= forbidden('key_superseded', `The swipe does not decrypt under a current key. ${advice}.`);
      continue;
    }
    const granted = own && (swipe.variant ?? own) === own ? [] : grantedVariants(key, merchant, swipe);
    candidates.push({
      key,
      held,
      variants: own ? [own, ...granted] : granted.length > 0 ? granted : bothVariants,
      ...termsOf(key, merchant, swipe),
    });
  }
  const found = selectUsable(candidates, swipe);
  // A card reader of a known model takes no PINs, whichever variant it uses for tracks.
  return { usable: found.usable, withdrawn: found.withdrawn ?? expired, risksPin: found.risksPin && !own };
}

function macRefusal(swipe: KeyRequest): Problem | undefined {
  if (swipe.isMacRequest || checkableMac(swipe)) return undefined;
  return forbidden('mac_required', "The grant for this KSN takes only a reader's whole message, with its MAC.");
}

/** Sets aside withdrawn keys, and puts the variant that the input names first. A caller's own choice is binding. */
function selectUsable(candidates: Candidate[], swipe: KeyRequest): Candidates {
  const { variant, format } = swipe;
  const found: Candidates = { usable: [], risksPin: false };
  for (const candidate of candidates) {
    const refusal = keyRefusal(candidate.key) ?? (candidate.requiresMac ? macRefusal(swipe) : undefined);
    const served = variant !== undefined && candidate.variants.includes(variant);
    if (refusal) found.withdrawn ??= refusal;
    else if (variant === undefined) found.usable.push(candidate);
    else if (format !== 'raw') {
      found.usable.push(
        served ? { ...candidate, variants: [...new Set([variant, ...candidate.variants])] } : candidate,
      );
    } else if (served) found.usable.push({ ...candidate, variants: [variant] });
    else
      found.withdrawn ??= forbidden(
        'variant_not_allowed',
        `${candidate.key.name} does not serve the ${variant} variant.`,
      );
  }
  found.risksPin = found.usable.some(({ variants, opaquePinTags }) => variants.includes('pin') && !opaquePinTags);
  return found;
}
