import { randomBytes } from 'node:crypto';
import { Controller } from '@nestjs/common';
import type { Webhook } from '#api';
import { Trail } from '../audit/trail.js';
import { Custody } from '../custody/custody.js';
import { Database } from '../database/database.js';
import { WebhookRecord } from '../database/entities/webhook.entity.js';
import { paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { nameTaken, notFound } from '../problem.js';
import { iso } from '../time.js';
import { secretContext, WebhooksService } from './webhooks.service.js';

function webhookView({ name, url, topics, createdAt, lastDeliveryAt, lastError }: WebhookRecord): Webhook {
  return { name, url, topics, lastError, createdAt: createdAt.toISOString(), lastDeliveryAt: iso(lastDeliveryAt) };
}

@Controller()
export class WebhooksController {
  constructor(
    private readonly database: Database,
    private readonly custody: Custody,
    private readonly trail: Trail,
    private readonly webhooks: WebhooksService,
  ) {}

  @Handles('listWebhooks')
  list(@Input() paging: In<'listWebhooks'>): Out<'listWebhooks'> {
    return paginate(this.database.db.createQueryBuilder(WebhookRecord, 'webhook'), 'name', paging, webhookView);
  }

  @Handles('createWebhook')
  create(@Input() { name, url, topics }: In<'createWebhook'>, @Who() caller: Caller): Out<'createWebhook'> {
    this.webhooks.requireAllowed(url);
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

  @Handles('deleteWebhook')
  delete(@Input() { name }: In<'deleteWebhook'>, @Who() caller: Caller): Out<'deleteWebhook'> {
    return this.trail.change(caller, async (change) => {
      if (!(await change.db.delete(WebhookRecord, { name })).affected) throw notFound('webhook', name);
      change.record({ kind: 'webhook.deleted', detail: { webhook: name } });
      return { ok: true as const };
    });
  }
}
