import { Injectable } from '@nestjs/common';
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import { alertKinds, type AlertKind } from '#api';

/** This replica's Prometheus metrics. No label holds a name, so their number stays small. */
@Injectable()
export class MetricsService {
  readonly registry = new Registry();
  private readonly registers = [this.registry];

  private readonly requests = new Histogram({
    name: 'keyroom_http_request_seconds',
    help: 'Requests by operation and status',
    labelNames: ['operation', 'status'],
    buckets: [0.005, 0.025, 0.1, 0.5, 2.5, 10],
    registers: this.registers,
  });
  private readonly decryptions = new Counter({
    name: 'keyroom_decryptions_total',
    help: 'Swipes by outcome',
    labelNames: ['outcome'],
    registers: this.registers,
  });
  private readonly runs = new Counter({
    name: 'keyroom_runs_total',
    help: 'Finished runs by outcome and code',
    labelNames: ['outcome', 'code'],
    registers: this.registers,
  });
  private readonly alerts = new Counter({
    name: 'keyroom_alerts_total',
    help: 'Alerts raised, by kind',
    labelNames: ['kind'],
    registers: this.registers,
  });

  constructor() {
    // Prometheus sees no increase in a series that first appears at 1.
    for (const kind of alertKinds) this.alerts.inc({ kind }, 0);
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 100 });
  }

  /** Adds a gauge that is read at each scrape. */
  gauge(name: string, help: string, read: () => number): void {
    new Gauge({
      name,
      help,
      registers: this.registers,
      collect() {
        this.set(read());
      },
    });
  }

  observeRequest(operation: string, status: number, seconds: number): void {
    this.requests.observe({ operation, status }, seconds);
  }

  countDecryptions(decrypted: number, refused: number): void {
    this.decryptions.inc({ outcome: 'ok' }, decrypted);
    if (refused > 0) this.decryptions.inc({ outcome: 'refused' }, refused);
  }

  countAlert(kind: AlertKind): void {
    this.alerts.inc({ kind });
  }

  countRun(outcome: string, code: string): void {
    this.runs.inc({ outcome, code });
  }
}
