import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Trail } from '../audit/trail.js';
import type { ReadRepository } from '../database/access.js';
import { AlertRecord } from '../database/entities/alert.entity.js';
import { given, paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { conflict, notFound } from '../problem.js';
import { WebhooksService } from '../webhooks/webhooks.service.js';
import { alertView } from './alerts.js';

/** Lists and acknowledges alerts. `AlertRaiser` makes them. */
@Injectable()
export class AlertsService {
  constructor(
    @InjectRepository(AlertRecord) private readonly alerts: ReadRepository<AlertRecord>,
    private readonly trail: Trail,
    private readonly webhooks: WebhooksService,
  ) {}

  list({ limit, cursor, ...filters }: In<'listAlerts'>): Out<'listAlerts'> {
    return paginate(this.alerts.createQueryBuilder('alert').where(given(filters)), 'seq', { limit, cursor }, alertView);
  }

  acknowledge(caller: Caller, { id, reason }: In<'acknowledgeAlert'>): Out<'acknowledgeAlert'> {
    return this.trail.change(caller, async (change) => {
      await change.lockHead();
      const alert = await change.db.findOneBy(AlertRecord, { id });
      if (!alert) throw notFound('alert', id);
      if (alert.state !== 'open') {
        throw conflict('already_acknowledged', `${alert.acknowledgedBy} has acknowledged this alert already.`);
      }
      const closing = {
        state: 'acknowledged',
        acknowledgedAt: new Date(),
        acknowledgedBy: caller.name,
        reason,
      } as const;
      await change.db.update(AlertRecord, { id }, closing);
      const { kind, device, merchant, count } = alert;
      const detail = { alert: alert.id, kind, count, reason };
      await this.webhooks.announce(change, { kind: 'alert.acknowledged', device, merchant, detail });
      return alertView(Object.assign(alert, closing));
    });
  }
}
