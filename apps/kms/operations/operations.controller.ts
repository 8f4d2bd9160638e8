import { Controller, StreamableFile } from '@nestjs/common';
import { openApiDocument } from '#api';
import { Handles, type Out } from '../http/routing.js';
import { MetricsService } from '../metrics/metrics.service.js';
import { version } from '../package-root.js';
import { ChecklistService } from './checklist.service.js';
import { HealthService } from './health.service.js';
import { OverviewService } from './overview.service.js';

@Controller()
export class OperationsController {
  private document: Record<string, unknown> | undefined;

  constructor(
    private readonly readiness: HealthService,
    private readonly metrics: MetricsService,
    private readonly overviews: OverviewService,
    private readonly checklists: ChecklistService,
  ) {}

  @Handles('health')
  health(): Awaited<Out<'health'>> {
    return { ok: true };
  }

  @Handles('ready')
  ready(): Out<'ready'> {
    return this.readiness.requireReady();
  }

  @Handles('openApi')
  openApi(): Record<string, unknown> {
    return (this.document ??= openApiDocument(version));
  }

  @Handles('metrics')
  async scrape(): Promise<StreamableFile> {
    const { registry } = this.metrics;
    return new StreamableFile(Buffer.from(await registry.metrics()), { type: registry.contentType });
  }

  @Handles('getChecklist')
  checklist(): Out<'getChecklist'> {
    return this.checklists.checklist();
  }

  @Handles('overview')
  overview(): Out<'overview'> {
    return this.overviews.overview();
  }
}
