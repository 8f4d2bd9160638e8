import { createHmac } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { system, Trail, type Change, type EventInput } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { Database } from '../database/database.js';
import { WebhookRecord } from '../database/entities/webhook.entity.js';
import { prepared } from '../database/statements.js';
import { JobsService, type JobContext } from '../jobs/jobs.service.js';
import { invalid } from '../problem.js';
import { Settings } from '../settings/settings.js';
import { second } from '../time.js';

interface Delivery {
  webhook: string;
  body: string;
}

export const secretContext = (name: string) => `webhook ${name}`;

/** Tells other systems of device and batch events, signed as the Standard Webhooks specification says. */
@Injectable()
export class WebhooksService {
  private readonly queue: (change: Change, delivery: Delivery) => Promise<void>;

  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly settings: Settings,
    private readonly trail: Trail,
    jobs: JobsService,
  ) {
    // Doubling from a second, 17 attempts span 18 hours.
    const options = { queue: 'webhooks', attempts: 17 } as const;
    this.queue = jobs.define('webhook.deliver', (delivery: Delivery, job) => this.deliver(delivery, job), options);
  }

  /** Records a `device.` or `batch.` event, and queues it for each webhook in the same transaction. */
  async announce(change: Change, input: EventInput): Promise<void> {
    change.record(input);
    const { kind: type, device, batch, merchant, detail } = input;
    const body = JSON.stringify({ type, timestamp: new Date(), data: { device, batch, merchant, ...detail } });
    const listeners = 'SELECT name FROM webhooks WHERE $1 = ANY(topics)';
    const topic = type.slice(0, type.indexOf('.'));
    for (const { name } of await prepared<{ name: string }>(change.db, 'listeners', listeners, [topic])) {
      await this.queue(change, { webhook: name, body });
    }
  }

  /** Checked when a webhook is added and again at each delivery, since the list may have shrunk. */
  requireAllowed(url: string): void {
    const { origin, username, password } = new URL(url);
    if (username || password)
      throw invalid('webhook_not_allowed', 'A webhook URL may not hold a user name or password.');
    if (!this.settings.webhookOrigins.includes(origin)) {
      throw invalid('webhook_not_allowed', `${origin} is not in the service's KEYROOM_WEBHOOK_ALLOW.`);
    }
  }

  private async deliver({ webhook: name, body }: Delivery, { id, lastAttempt }: JobContext): Promise<void> {
    const { db } = this.database;
    const webhook = await db.findOneBy(WebhookRecord, { name });
    if (!webhook) return;
    try {
      await this.post(webhook, id, body);
    } catch (error) {
      const { message, cause } = error as Error;
      const lastError = cause instanceof Error ? cause.message : message;
      await db.update(WebhookRecord, { name }, { lastError });
      if (lastAttempt) {
        await this.trail.record(system, {
          kind: 'webhook.abandoned',
          outcome: 'failed',
          detail: { webhook: name, id },
        });
      }
      throw error;
    }
    await db.update(WebhookRecord, { name }, { lastDeliveryAt: new Date(), lastError: null });
  }

  private async post({ name, url, secret }: WebhookRecord, id: string, body: string): Promise<void> {
    this.requireAllowed(url);
    const timestamp = String(Math.floor(Date.now() / 1000));
    const key = this.custody.keyring.decrypt(secretContext(name), secret);
    const signature = createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64');
    const response = await fetch(url, {
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        'webhook-id': id,
        'webhook-timestamp': timestamp,
        'webhook-signature': `v1,${signature}`,
      },
      body,
      // A redirect could lead off the allow-list.
      redirect: 'manual',
      signal: AbortSignal.timeout(10 * second),
    });
    await response.body?.cancel();
    if (!response.ok) throw new Error(`The target answered HTTP ${response.status}.`);
  }
}
