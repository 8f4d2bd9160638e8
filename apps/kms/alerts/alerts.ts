import type { Alert, AlertKind, Attention } from '#api';
import type { Reader } from '../database/access.js';
import { AlertRecord } from '../database/entities/alert.entity.js';
import { iso } from '../time.js';

/** One sighting of something that may call for an alert. It is about its device, or else about its token. */
export type Sign = { kind: AlertKind; merchant: string } & (
  | {
      /** It must be known to be this merchant's: a caller's claim is not enough. */
      device: string;
      token?: SignToken;
    }
  | { device?: undefined; token: SignToken }
);

interface SignToken {
  id: string;
  name: string;
}

/** The subject of the one alert that stands for all past a merchant's limit of open alerts. */
export const others = 'others';

export const subjectOf = (sign: Sign) =>
  sign.device === undefined ? `token ${sign.token.id}` : `device ${sign.device}`;

const findings: Record<AlertKind, string> = {
  'clear-card-data': 'Card data arrived in clear',
  'device-failures': 'Swipes keep failing to decrypt',
  'token-failures': 'Swipes keep failing to decrypt',
  'ksn-reuse': 'Different swipes arrived under one KSN',
  'unexpected-swipe': 'A swipe arrived while the reader was on record as in a carton, sent back, lost or destroyed',
};

export function messageOf({ kind, merchant, device, token }: Pick<Alert, 'kind' | 'merchant' | 'device' | 'token'>) {
  const source =
    device !== null ? `the device ${device}` : token !== null ? `the token ${token}` : 'more devices or tokens';
  return `${findings[kind]}, from ${source} of ${merchant}.`;
}

export function alertView(alert: AlertRecord): Alert {
  const { id, kind, state, merchant, device, token, count, acknowledgedBy, reason } = alert;
  return {
    id,
    kind,
    state,
    message: messageOf(alert),
    merchant,
    device,
    token,
    count,
    raisedAt: alert.raisedAt.toISOString(),
    lastSeenAt: alert.lastSeenAt.toISOString(),
    acknowledgedAt: iso(alert.acknowledgedAt),
    acknowledgedBy,
    reason,
  };
}

/** The newest open alerts, for the overview. */
export async function openAlerts(db: Reader): Promise<Attention[]> {
  const alerts = await db.find(AlertRecord, { where: { state: 'open' }, order: { seq: 'DESC' }, take: 50 });
  return alerts.map((alert) => ({ kind: 'alert', subject: alert.id, message: messageOf(alert) }));
}
