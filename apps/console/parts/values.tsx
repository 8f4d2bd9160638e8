import { Link } from 'react-router';
import type { RouteName } from '#api';
import { useSession } from '../service/login.js';

export const count = (value: number) => value.toLocaleString('en-US');

/** Short enough to keep on one line. */
export const isName = (text: string) => /^\S{1,24}( v\d+)?$/.test(text);

const acronyms = /\b(kcv|kdf|ksn|kek|bdk|ca|id|rid|url|tls|sha256|emv|aid|pin|ok)\b/g;

/** `neverSeen` and `never-seen` both read "Never seen". Anything that is no identifier is left as it is. */
export function words(identifier: string): string {
  if (!/^[a-z][A-Za-z0-9_-]*$/.test(identifier)) return identifier;
  const spaced = identifier
    .replace(/([a-z])([A-Z])/g, '$1 $2')
    .replace(/^slot(?=\d)/, 'slot ')
    .replace(/[-_]/g, ' ')
    .toLowerCase();
  return spaced
    .replace(acronyms, (acronym) => acronym.toUpperCase())
    .replace(/\bids\b/, 'IDs')
    .replace(/^./, (first) => first.toUpperCase());
}

const tones = {
  good: [
    'ok',
    'active',
    'approved',
    'provisioned',
    'qualified',
    'proven',
    'complete',
    'enrolled',
    'ready',
    'live',
    'entered',
  ],
  bad: ['failed', 'refused', 'rejected', 'compromised', 'quarantined', 'locked', 'unlisted', 'altered'],
  busy: ['open', 'importing', 'provisioning', 'running', 'queued', 'read-back'],
  warn: ['pending', 'invited', 'decrypt-only', 'suspended', 'issued', 'reconnecting', 'waiting'],
};

export function State({ of }: { of: string }) {
  const tone = Object.entries(tones).find(([, states]) => states.includes(of))?.[0];
  return (
    <span className="tag" data-tone={tone}>
      {words(of)}
    </span>
  );
}

// Swedish is the locale that writes ISO 8601 order with a 24-hour clock.
const localTime = new Intl.DateTimeFormat('sv-SE', { dateStyle: 'short', timeStyle: 'medium' });

export function time(iso: string | null) {
  return (
    iso && (
      <time dateTime={iso} title={iso}>
        {localTime.format(new Date(iso))}
      </time>
    )
  );
}

const relative = new Intl.RelativeTimeFormat('en');

/** "3 days ago", rounded down. */
export function age(iso: string): string {
  const minutes = Math.floor((Date.now() - Date.parse(iso)) / 60_000);
  if (minutes < 1) return 'Less than a minute ago';
  if (minutes < 60) return relative.format(-minutes, 'minute');
  const hours = Math.floor(minutes / 60);
  return hours < 48 ? relative.format(-hours, 'hour') : relative.format(-Math.floor(hours / 24), 'day');
}

export const code = (text: string | null) => text && <code>{text}</code>;

const places = {
  device: ['/devices', 'getDevice'],
  batch: ['/batches', 'getBatch'],
  key: ['/keys', 'getKey'],
  partner: ['/partners', 'getPartner'],
  ceremony: ['/ceremonies', 'getCeremony'],
  approval: ['/approvals', 'getApproval'],
  profile: ['/profiles', 'getProfile'],
  'ca-key-set': ['/ca-keys', 'listCaKeySets'],
} satisfies Record<string, [string, RouteName]>;
type Place = keyof typeof places;

export const pathOf = (place: Place, name: string) => `${places[place][0]}/${encodeURIComponent(name)}`;

interface RefProps {
  to: Place;
  name: string;
  version?: number;
  label?: string;
}

/** A link for those who may open it, and plain text for the others. */
export function Ref({ to, name, version, label = version ? `${name} v${version}` : name }: RefProps) {
  const { may } = useSession();
  if (!may(places[to][1])) return label;
  return (
    <Link className={isName(label) ? 'name' : undefined} to={pathOf(to, name) + (version ? `?version=${version}` : '')}>
      {label}
    </Link>
  );
}

export const ref = (to: Place, name: string | null) => name && <Ref to={to} name={name} />;
