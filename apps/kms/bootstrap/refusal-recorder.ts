import { Injectable, type BeforeApplicationShutdown } from '@nestjs/common';
import type { EventInput } from '../audit/change.js';
import { Trail } from '../audit/trail.js';
import type { Actor } from '../http/caller.js';
import { Log } from '../log.js';
import { minute } from '../time.js';

/** Refusals that are alike in everything but their request's ID. */
interface Series {
  actor: Actor;
  event: EventInput;
  recorded: number;
  /** Those that are not yet on the trail. */
  uncounted?: { repeats: number; from: string; to: string };
}

const recordedSingly = 5;
/** Past this, refusals of a new kind are recorded singly, so memory is bounded and none is lost. */
const mostSeries = 10_000;

/**
 * Puts refusals on the trail. The first few of a series each have an event, committed before the answer. The rest are
 * counted, in one event a minute, until a minute passes with none to count.
 */
@Injectable()
export class RefusalRecorder implements BeforeApplicationShutdown {
  private readonly series = new Map<string, Series>();
  private timer: NodeJS.Timeout | undefined;
  private stopping = false;

  constructor(
    private readonly trail: Trail,
    private readonly log: Log,
  ) {}

  async record(actor: Actor, merchant: string | null | undefined, detail: Record<string, unknown>): Promise<void> {
    const event: EventInput = { kind: 'request.refused', outcome: 'refused', merchant, detail };
    const { name, via, station } = actor;
    const key = JSON.stringify([name, via, station, merchant, detail]);
    const series = this.series.get(key) ?? { actor: { name, via, station }, event, recorded: 0 };
    if (this.series.size < mostSeries && !this.stopping) {
      this.series.set(key, series);
      this.timer ??= setInterval(() => void this.recordCounts(), minute).unref();
    }
    if (series.recorded >= recordedSingly && !this.stopping) {
      const now = new Date().toISOString();
      const { repeats = 0, from = now } = series.uncounted ?? {};
      series.uncounted = { repeats: repeats + 1, from, to: now };
      return;
    }
    series.recorded++;
    try {
      await this.trail.record(actor, event);
    } catch (error) {
      series.recorded--;
      throw error;
    }
  }

  async recordCounts(): Promise<void> {
    const due = [...this.series].flatMap(([key, series]) => {
      const { uncounted } = series;
      series.uncounted = undefined;
      if (!uncounted) this.series.delete(key);
      return uncounted ? [{ series, uncounted }] : [];
    });
    if (due.length === 0) return;
    try {
      await this.trail.change({ name: 'system:anonymous' }, (change) => {
        for (const { series, uncounted } of due) {
          change.record({ ...series.event, detail: { ...series.event.detail, ...uncounted } }, series.actor);
        }
      });
    } catch (error) {
      this.log.fault(error, 'repeated refusals were not recorded');
      for (const { series, uncounted } of due) {
        const { repeats = 0, to = uncounted.to } = series.uncounted ?? {};
        series.uncounted = { repeats: uncounted.repeats + repeats, from: uncounted.from, to };
      }
    }
  }

  async beforeApplicationShutdown(): Promise<void> {
    this.stopping = true;
    clearInterval(this.timer);
    await this.recordCounts();
  }
}
