import { Injectable } from '@nestjs/common';
import { InjectEntityManager } from '@nestjs/typeorm';
import { Custody } from '../custody/custody.js';
import type { Reader } from '../database/access.js';
import { select } from '../database/select.js';
import { MetricsService } from '../metrics/metrics.service.js';

@Injectable()
export class HealthService {
  constructor(
    @InjectEntityManager() private readonly db: Reader,
    private readonly custody: Custody,
    metrics: MetricsService,
  ) {
    metrics.gauge('keyroom_sealed', '1 while this replica waits for its shares', () => Number(custody.sealed));
  }

  /** Throws unless the database and custody can serve. */
  async requireReady(): Promise<{ ok: true }> {
    await select(this.db, 'SELECT 1');
    await this.custody.requireOpen().backend.check();
    return { ok: true };
  }
}
