import { randomBytes } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import type { Change, EventInput } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import type { ReadRepository } from '../database/access.js';
import { WebhookRecord } from '../database/entities/webhook.entity.js';
import { paginate } from '../database/paging.js';
import { prepared } from '../database/statements.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { nameTaken, notFound } from '../problem.js';
import { Settings } from '../settings/settings.js';
import { DeliveriesService } from './deliveries.service.js';
import { requireAllowed, secretContext, webhookView } from './webhooks.js';

/** Manages the webhooks, through which other systems learn of device, batch and alert events, and of checkpoints. */
@Injectable()
export class WebhooksService {
  constructor(
    @InjectRepository(WebhookRecord) private readonly webhooks: ReadRepository<WebhookRecord>,
    private readonly custody: Custody,
    private readonly settings: Settings,
    private readonly trail: Trail,
    private readonly deliveries: DeliveriesService,
  ) {}

  list(paging: In<'listWebhooks'>): Out<'listWebhooks'> {
    return paginate(this.webhooks.createQueryBuilder('webhook'), 'name', paging, webhookView);
  }

  create(caller: Caller, { name, url, topics }: In<'createWebhook'>): Out<'createWebhook'> {
    requireAllowed(this.settings, url);
    return this.trail.change(caller, async (change) => {
      if (await change.db.existsBy(WebhookRecord, { name })) throw nameTaken('webhook', name);
      const key = randomBytes(32);
      const { href, origin } = new URL(url);
      const secret = this.custody.keyring.encrypt(secretContext(name), key);
      await change.db.insert(WebhookRecord, { name, url: href, topics, secret });
      change.record({ kind: 'webhook.created', detail: { webhook: name, origin, topics } });
      const view = webhookView(await change.db.findOneByOrFail(WebhookRecord, { name }));
      return { ...view, secret: `whsec_${key.toString('base64')}` };
    });
  }

  delete(caller: Caller, { name }: In<'deleteWebhook'>): Out<'deleteWebhook'> {
    return this.trail.change(caller, async (change) => {
      if (!(await change.db.delete(WebhookRecord, { name })).affected) throw notFound('webhook', name);
      change.record({ kind: 'webhook.deleted', detail: { webhook: name } });
      return { ok: true as const };
    });
  }

  /** Records a `device.`, `batch.` or `alert.` event, and queues it for each webhook in the same transaction. */
  async announce(change: Change, input: EventInput): Promise<void> {
    change.record(input);
    const { kind, device, batch, merchant, detail } = input;
    await this.send(change, kind, { device, batch, merchant, ...detail });
  }

  /** Queues a message for each webhook that has its topic, which is the first word of its type. */
  async send(change: Change, type: string, data: object): Promise<void> {
    const body = JSON.stringify({ type, timestamp: new Date(), data });
    const listeners = 'SELECT name FROM webhooks WHERE $1 = ANY(topics)';
    const topic = type.slice(0, type.indexOf('.'));
    for (const { name } of await prepared<{ name: string }>(change.db, 'listeners', listeners, [topic])) {
      await this.deliveries.queue(change, { webhook: name, body });
    }
  }
}
