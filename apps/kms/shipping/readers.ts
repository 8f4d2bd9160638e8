import type { DeviceState, KeyState, ShippingStep } from '#api';
import type { Reader } from '../database/access.js';
import { select } from '../database/select.js';

export interface KeyAboard {
  slot: number;
  ksn: string;
  /** Of the initial key. */
  kcv: string;
  bdk: string;
  bdkState: KeyState;
  merchant: string;
}

/** A reader that is on record as a device, on a manifest, or in an earlier step. */
export interface KnownReader {
  serial: string;
  merchant: string;
  batch: string | null;
  /** Both are null until a run has admitted it. */
  state: DeviceState | null;
  model: string | null;
  keys: KeyAboard[];
  step: ShippingStep | null;
  carton: string | null;
  sealBroken: boolean;
}

// Only serials with no device are looked for on manifests, which have no index by serial.
const known = `
  WITH wanted AS (SELECT unnest($1::text[]) COLLATE "C" AS serial),
  listed AS (
    SELECT DISTINCT ON (l.serial) l.serial, b.name AS batch, b.merchant
    FROM batches b JOIN batch_lines l ON l.batch = b.name
    WHERE l.state <> 'unlisted'
      AND l.serial = ANY(ARRAY(SELECT serial FROM wanted w WHERE NOT EXISTS (SELECT FROM devices WHERE serial = w.serial)))
    ORDER BY l.serial, b.seq DESC)
  SELECT serial, coalesce(d.merchant, l.merchant, w.merchant) AS merchant, coalesce(d.batch, l.batch, w.batch) AS batch,
         d.state, d.model, w.step, w.carton, coalesce(w.seal_broken, false) AS "sealBroken",
         (SELECT coalesce(json_agg(json_build_object('slot', i.slot, 'ksn', upper(encode(i.initial_ksn, 'hex')), 'kcv', i.kcv,
                                   'bdk', k.name, 'bdkState', k.state, 'merchant', i.merchant) ORDER BY i.slot), '[]')
          FROM injections i JOIN keys k ON k.name = i.key
          WHERE i.device = wanted.serial AND i.state IN ('issued', 'proven', 'exported')) AS keys
  FROM wanted LEFT JOIN devices d USING (serial) LEFT JOIN whereabouts w USING (serial) LEFT JOIN listed l USING (serial)
  WHERE coalesce(d.merchant, l.merchant, w.merchant) IS NOT NULL ORDER BY serial`;

/** In the order of their serials. Unknown serials are left out. */
export const findReaders = (db: Reader, serials: string[]) => select<KnownReader>(db, known, [serials]);

const mostNamed = 10;

/** "UIC0001, UIC0002 and 40 more". */
export function named(serials: string[], count = serials.length): string {
  const more = count - mostNamed;
  return serials.slice(0, mostNamed).join(', ') + (more > 0 ? ` and ${more.toLocaleString('en-US')} more` : '');
}

/** A refusal's message: one line for each of the first faults. */
export function faultList(faults: string[]): string {
  const more = faults.length - mostNamed;
  const rest = more > 0 ? [`There are ${more.toLocaleString('en-US')} more faults.`] : [];
  return [...faults.slice(0, mostNamed), ...rest, 'Nothing was recorded.'].join('\n');
}
