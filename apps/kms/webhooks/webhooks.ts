import type { Webhook } from '#api';
import { WebhookRecord } from '../database/entities/webhook.entity.js';
import { invalid } from '../problem.js';
import { Settings } from '../settings/settings.js';
import { iso } from '../time.js';

export const secretContext = (name: string) => `webhook ${name}`;

export function webhookView({ name, url, topics, createdAt, lastDeliveryAt, lastError }: WebhookRecord): Webhook {
  return { name, url, topics, lastError, createdAt: createdAt.toISOString(), lastDeliveryAt: iso(lastDeliveryAt) };
}

/** Checked when a webhook is added and again at each delivery, since the list may have shrunk. */
export function requireAllowed({ webhookOrigins }: Settings, url: string): void {
  const { origin, username, password } = new URL(url);
  if (username || password) throw invalid('webhook_not_allowed', 'A webhook URL may not hold a user name or password.');
  if (!webhookOrigins.includes(origin)) {
    throw invalid('webhook_not_allowed', `${origin} is not in the service's KEYROOM_WEBHOOK_ALLOW.`);
  }
}
