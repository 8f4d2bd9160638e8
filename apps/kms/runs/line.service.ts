import type { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { MoreThan } from 'typeorm';
import type { ReadRepository } from '../database/access.js';
import { RunRecord } from '../database/entities/run.entity.js';
import { given, paginate } from '../database/paging.js';
import type { In, Out } from '../http/routing.js';
import { unavailable } from '../problem.js';
import { fromNow, hour, minute, second } from '../time.js';
import { runView } from './views.js';

const mostWatchers = 50;
/** A stream ends after this long. The browser then connects again, which checks its login again. */
const lifetime = 5 * minute;

/** The live line. It reads the database, so it shows every replica's runs. */
@Injectable()
export class LineService implements OnModuleDestroy {
  private readonly watchers = new Set<AbortController>();

  constructor(@InjectRepository(RunRecord) private readonly runs: ReadRepository<RunRecord>) {}

  onModuleDestroy(): void {
    for (const watcher of this.watchers) watcher.abort();
  }

  list({ batch, ...paging }: In<'listRuns'>): Out<'listRuns'> {
    return paginate(this.runs.createQueryBuilder('run').where(given({ batch })), 'seq', paging, runView);
  }

  /** Server-sent events, until `connection` closes. */
  watch({ batch }: In<'watchLine'>, connection: EventEmitter): Readable {
    if (this.watchers.size >= mostWatchers) {
      throw unavailable('overloaded', `At most ${mostWatchers} displays may watch.`);
    }
    const watcher = new AbortController();
    this.watchers.add(watcher);
    connection.once('close', () => {
      this.watchers.delete(watcher);
      watcher.abort();
    });
    return Readable.from(this.events(batch, watcher.signal));
  }

  private async *events(batch: string | undefined, stop: AbortSignal): AsyncGenerator<string> {
    yield 'retry: 1000\n\n';
    let sent = new Map<string, string>();
    let since = fromNow(-hour);
    for (let round = 1, end = Date.now() + lifetime; !stop.aborted && Date.now() < end; round++) {
      const where = { ...given({ batch }), updatedAt: MoreThan(since) };
      // Looking back a little catches changes that were stamped before the last look and committed after it.
      since = fromNow(-5 * second);
      const runs = await this.runs.find({ where, order: { updatedAt: 'DESC' }, take: 500 });
      const latest = new Map(runs.reverse().map((run) => [run.id, JSON.stringify(runView(run))]));
      for (const [id, data] of latest) if (sent.get(id) !== data) yield `event: run\ndata: ${data}\n\n`;
      sent = latest;
      if (round % 40 === 0) yield ': still here\n\n';
      await sleep(400, undefined, { signal: stop }).catch(() => undefined);
    }
  }
}
