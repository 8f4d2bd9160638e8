import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { WebhooksService } from './webhooks.service.js';

@Controller()
export class WebhooksController {
  constructor(private readonly webhooks: WebhooksService) {}

  @Handles('listWebhooks')
  list(@Input() input: In<'listWebhooks'>): Out<'listWebhooks'> {
    return this.webhooks.list(input);
  }

  @Handles('createWebhook')
  create(@Input() input: In<'createWebhook'>, @Who() caller: Caller): Out<'createWebhook'> {
    return this.webhooks.create(caller, input);
  }

  @Handles('deleteWebhook')
  delete(@Input() input: In<'deleteWebhook'>, @Who() caller: Caller): Out<'deleteWebhook'> {
    return this.webhooks.delete(caller, input);
  }
}
