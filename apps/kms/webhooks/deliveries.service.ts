import { createHmac } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import type { Change } from '../audit/change.js';
import { system, Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { ReadRepository } from '../database/access.js';
import { WebhookRecord } from '../database/entities/webhook.entity.js';
import { JobsService, type JobContext } from '../jobs/jobs.service.js';
import { Settings } from '../settings/settings.js';
import { second } from '../time.js';
import { requireAllowed, secretContext } from './webhooks.js';

interface Delivery {
  webhook: string;
  body: string;
}

/** Posts events to webhooks in the background, signed as the Standard Webhooks specification says. */
@Injectable()
export class DeliveriesService {
  readonly queue: (change: Change, delivery: Delivery) => Promise<void>;

  constructor(
    @InjectRepository(WebhookRecord) private readonly webhooks: ReadRepository<WebhookRecord>,
    private readonly custody: Custody,
    private readonly settings: Settings,
    private readonly trail: Trail,
    jobs: JobsService,
  ) {
    // Doubling from a second, 17 attempts span 18 hours.
    const options = { queue: 'webhooks', attempts: 17 } as const;
    this.queue = jobs.define('webhook.deliver', (delivery: Delivery, job) => this.deliver(delivery, job), options);
  }

  private async deliver({ webhook: name, body }: Delivery, { id, lastAttempt }: JobContext): Promise<void> {
    const webhook = await this.webhooks.findOneBy({ name });
    if (!webhook) return;
    try {
      await this.post(webhook, id, body);
    } catch (error) {
      const { message, cause } = error as Error;
      const lastError = cause instanceof Error ? cause.message : message;
      await this.trail.change(system, async (change) => {
        await change.db.update(WebhookRecord, { name }, { lastError });
        if (lastAttempt) change.record({ kind: 'webhook.abandoned', outcome: 'failed', detail: { webhook: name, id } });
      });
      throw error;
    }
    const delivered = { lastDeliveryAt: new Date(), lastError: null };
    await this.trail.change(system, ({ db }) => db.update(WebhookRecord, { name }, delivered));
  }

  private async post({ name, url, secret }: WebhookRecord, id: string, body: string): Promise<void> {
    requireAllowed(this.settings, url);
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
