import { dialectCandidates, type Dialect } from '#protocol';
import { ProfileError } from '../../../profiles/document/error.js';
import { Review } from '../../../profiles/document/review.js';
import type { Entry } from '../../../profiles/document/yaml-tree.js';
import type { ProfileDocument } from '../../../profiles/profile-schema.js';
import { readEmv } from './emv/section.js';
import { readSettings, readSwitch } from './settings.js';
import { outputs, type Bezel5Spec } from './spec.js';
import { readHex } from './values.js';

/** PM098 p. 153. */
const MAX_MERCHANT_KEYS = 8;

/** Checks everything that can be checked without the key store. */
export function readSpec(root: Entry): ProfileDocument<Bezel5Spec> {
  if (root.value === null) throw new ProfileError('The profile is empty. It needs name, hostKey and output.');
  const review = new Review();
  const fields = review.fields(
    root,
    [
      'name',
      'hostKey',
      'acceptHostKeys',
      'output',
      'dukpt',
      'sessionId',
      'wallet',
      'emv',
      'settings',
      'testCard',
      'dialect',
    ],
    ['name', 'hostKey', 'output'],
  );
  const hostKey = review.name(fields.hostKey);
  const accepted = new Map(review.list(fields.acceptHostKeys).map((item) => [review.name(item), item.line]));
  const { emv, decimals } = readEmv(review, fields.emv);
  const draft = {
    format: 1,
    name: review.name(fields.name),
    hostKey,
    acceptHostKeys: [...accepted.keys()].filter((name) => name !== hostKey).sort(),
    output: review.choice(fields.output, outputs),
    dukpt: readDukpt(review, fields.dukpt),
    sessionId: review.choice(fields.sessionId, ['random']),
    wallet: readWallet(review, fields.wallet),
    emv,
    settings: readSettings(review, fields.settings, decimals),
    testCard: review.value(fields.testCard, readSwitch) || undefined,
    dialect: readDialect(review, fields.dialect),
  };

  const entryAt = (...path: (string | number)[]) => find(root, path) ?? root;
  const { output, dukpt, settings } = draft;
  if (output?.startsWith('dukpt') && !dukpt) {
    review.mistake(entryAt('output'), `the output ${output} needs a dukpt section that names slot1's key.`);
  }
  if (draft.sessionId && !dukpt) {
    review.mistake(entryAt('sessionId'), 'a session ID is sent under a DUKPT key, so it needs a dukpt section.');
  }
  if (output && settings.encryptedOutput === (output === 'clear')) {
    review.mistake(entryAt('settings', 'encryptedOutput'), `encryptedOutput contradicts the output ${output}.`);
  }
  if (output === 'clear') review.warn(entryAt('output'), 'readers will send card data in clear. This is for tests.');
  if (draft.wallet && settings.mifare === false) {
    review.warn(entryAt('settings', 'mifare'), 'with MIFARE off, readers probably cannot use the wallet keys.');
  }

  const warnings = review.finish();
  // With no mistakes, every required value is present. JSON drops those that are not.
  const spec = JSON.parse(JSON.stringify(draft)) as Bezel5Spec;
  const lineOf: ProfileDocument['lineOf'] = (path) =>
    path[0] === 'acceptHostKeys' && typeof path[1] === 'number'
      ? accepted.get(spec.acceptHostKeys[path[1]])
      : find(root, path)?.line;
  return { spec, warnings, lineOf };
}

function find(root: Entry, path: (string | number)[]): Entry | undefined {
  return path.reduce<Entry | undefined>((entry, step) => {
    if (typeof step === 'string') return entry?.value instanceof Map ? entry.value.get(step) : undefined;
    return (Array.isArray(entry?.value) ? entry.value : [entry])[step];
  }, root);
}

function readDukpt(review: Review, entry: Entry | undefined) {
  if (!entry) return undefined;
  const fields = review.fields(entry, ['slot1', 'slot2'], ['slot1']);
  const [slot1, slot2] = [review.name(fields.slot1), review.name(fields.slot2)];
  if (!fields.slot2) {
    review.warn(entry, 'with no slot2, readers use rollover mode 1, which uses every key twice. Add a second BDK.');
  } else if (slot1 && slot1 === slot2) {
    review.mistake(fields.slot2, 'both slots name the same BDK, and would hold the same key. Name another for slot2.');
  }
  return { slot1, slot2 };
}

function readWallet(review: Review, entry: Entry | undefined) {
  if (entry?.value === null || (entry?.value instanceof Map && !entry.value.size)) return undefined;
  const fields = review.fields(entry, ['symmetryKey', 'merchantKeys'], ['symmetryKey']);
  const items = review.list(fields.merchantKeys);
  if (fields.merchantKeys && items.length > MAX_MERCHANT_KEYS) {
    const count = `${MAX_MERCHANT_KEYS} merchant keys, and there are ${items.length}`;
    review.mistake(fields.merchantKeys, `a reader holds at most ${count}.`);
  }
  const lines = new Map<string, number>();
  const merchantKeys = items.map((item) => {
    const merchant = review.fields(item, ['key', 'mid'], ['key', 'mid']);
    const mid = review.value(merchant.mid, (text) => readHex(text, 2));
    if (mid && lines.has(mid)) review.warn(item, `the MID ${mid} is also on line ${lines.get(mid)}.`);
    if (mid) lines.set(mid, item.line);
    return { key: review.name(merchant.key), mid };
  });
  return entry && { symmetryKey: review.name(fields.symmetryKey), merchantKeys };
}

/** A value that equals the default is kept: it stays fixed if the default changes. */
function readDialect(review: Review, entry: Entry | undefined): Partial<Dialect> {
  const names = (Object.keys(dialectCandidates) as (keyof Dialect)[]).sort();
  const fields = review.fields(entry, names);
  return Object.fromEntries(
    names.map((name) => [name, review.choice<string | number>(fields[name], dialectCandidates[name])]),
  );
}
