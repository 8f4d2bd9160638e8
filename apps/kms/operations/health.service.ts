import { Injectable } from '@nestjs/common';
import { Custody } from '../custody/custody.js';
import { DatabaseReadiness } from '../database/readiness.js';
import { MetricsService } from '../metrics/metrics.service.js';

@Injectable()
export class HealthService {
  constructor(
    private readonly database: DatabaseReadiness,
    private readonly custody: Custody,
    metrics: MetricsService,
  ) {
    metrics.gauge('keyroom_sealed', '1 while this replica waits for its shares', () => Number(custody.sealed));
  }

  /** Throws unless the database and custody can serve. */
  async requireReady(): Promise<{ ok: true }> {
    await this.database.require();
    await this.custody.requireOpen().backend.check();
    return { ok: true };
  }
}
