import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { In } from 'typeorm';
import type { Change } from '../audit/change.js';
import { AlertRecord } from '../database/entities/alert.entity.js';
import { prepared } from '../database/statements.js';
import { MetricsService } from '../metrics/metrics.service.js';
import { Settings } from '../settings/settings.js';
import { WebhooksService } from '../webhooks/webhooks.service.js';
import { messageOf, others, subjectOf, type Sign } from './alerts.js';

/** Of one kind, for one merchant. Further ones share a single alert. */
const mostOpen = 20;

type Identity = Pick<AlertRecord, 'kind' | 'merchant' | 'subject'>;
type Tally = Identity & Pick<AlertRecord, 'device' | 'token' | 'count'>;

const topicOf = ({ kind, merchant, subject }: Identity) => JSON.stringify([kind, merchant, subject]);

const forgetOld = `DELETE FROM alert_counts WHERE since < now() - make_interval(mins => $1)`;
const addCounts = `
  INSERT INTO alert_counts AS c (topic, count) SELECT * FROM unnest($1::text[], $2::integer[])
  ON CONFLICT (topic) DO UPDATE SET count = c.count + excluded.count RETURNING topic, count`;
const seenAgain = `
  UPDATE alerts SET count = count + more, last_seen_at = greatest(last_seen_at, now())
  FROM unnest($1::uuid[], $2::integer[]) AS seen(id, more) WHERE alerts.id = seen.id`;

/** Turns signs into alerts. Counts are kept in the database, so all replicas share one threshold and raise one alert. */
@Injectable()
export class AlertRaiser {
  constructor(
    private readonly webhooks: WebhooksService,
    private readonly metrics: MetricsService,
    private readonly settings: Settings,
  ) {}

  /** Takes the trail's lock, which guards every write to alerts. Take all other locks first. */
  async notice(change: Change, signs: Sign[]): Promise<void> {
    if (signs.length === 0) return;
    await change.lockHead();
    const merchants = [...new Set(signs.map(({ merchant }) => merchant))];
    const alerts = await change.db.findBy(AlertRecord, { state: 'open', merchant: In(merchants) });
    const open = new Map<string, Identity & { id: string }>(alerts.map((alert) => [topicOf(alert), alert]));
    const tallies = tally(signs);
    const known = tallies.filter((it) => open.has(topicOf(it)));
    const due = await this.pastThreshold(
      change,
      tallies.filter((it) => !open.has(topicOf(it))),
    );

    const repeats = new Map<string, number>();
    for (const seen of [...known, ...due]) {
      const alike = [...open.values()].filter(({ kind, merchant }) => kind === seen.kind && merchant === seen.merchant);
      const hasRoom = open.has(topicOf(seen)) || alike.length < mostOpen;
      const wanted = hasRoom ? seen : { ...seen, subject: others, device: null, token: null };
      const id = open.get(topicOf(wanted))?.id;
      if (id) repeats.set(id, (repeats.get(id) ?? 0) + seen.count);
      else open.set(topicOf(wanted), { ...wanted, id: await this.raise(change, wanted) });
    }
    if (repeats.size === 0) return;
    change.pipeline(prepared(change.db, 'alerts seen again', seenAgain, [[...repeats.keys()], [...repeats.values()]]));
  }

  /** Adds to the counts. Gives those that have reached their threshold, which then start again from nothing. */
  private async pastThreshold(change: Change, tallies: Tally[]): Promise<Tally[]> {
    if (tallies.length === 0) return [];
    const { db } = change;
    const { minutes, thresholds } = this.settings.alerts;
    change.pipeline(prepared(db, 'forget alert counts', forgetOld, [minutes]));
    const values = [tallies.map(topicOf), tallies.map(({ count }) => count)];
    const rows = await prepared<{ topic: string; count: number }>(db, 'add alert counts', addCounts, values);
    const totals = new Map(rows.map(({ topic, count }) => [topic, count]));
    const due = tallies
      .map((it) => ({ ...it, count: totals.get(topicOf(it)) ?? it.count }))
      .filter(({ kind, count }) => count >= (thresholds[kind] ?? 1));
    if (due.length > 0) await db.query('DELETE FROM alert_counts WHERE topic = ANY($1)', [due.map(topicOf)]);
    return due;
  }

  private async raise(change: Change, seen: Tally): Promise<string> {
    const { kind, merchant, device, token, count } = seen;
    const [id, now] = [randomUUID(), new Date()];
    await change.db.insert(AlertRecord, { ...seen, id, state: 'open', raisedAt: now, lastSeenAt: now });
    const detail = { alert: id, kind, token, count, message: messageOf(seen) };
    await this.webhooks.announce(change, { kind: 'alert.raised', device, merchant, detail });
    change.onCommit.push(() => this.metrics.countAlert(kind));
    return id;
  }
}

function tally(signs: Sign[]): Tally[] {
  const tallies = new Map<string, Tally>();
  for (const sign of signs) {
    const { kind, merchant, device = null, token } = sign;
    const first = { kind, merchant, subject: subjectOf(sign), device, token: token?.name ?? null, count: 1 };
    const earlier = tallies.get(topicOf(first));
    if (earlier) earlier.count++;
    else tallies.set(topicOf(first), first);
  }
  return [...tallies.values()];
}
