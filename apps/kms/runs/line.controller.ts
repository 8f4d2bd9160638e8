import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Res, StreamableFile, type OnModuleDestroy } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import { MoreThan } from 'typeorm';
import { Database } from '../database/database.js';
import { RunRecord } from '../database/entities/run.entity.js';
import { given } from '../database/paging.js';
import { Handles, Input, type In } from '../http/routing.js';
import { unavailable } from '../problem.js';
import { fromNow, hour, minute, second } from '../time.js';
import { runView } from './wire.js';

const mostWatchers = 50;
/** A stream ends after this long. The browser then connects again, which checks its login again. */
const lifetime = 5 * minute;

/** The live line. It reads the database, so it shows every replica's runs. */
@Controller()
export class LineController implements OnModuleDestroy {
  private readonly watchers = new Set<AbortController>();

  constructor(private readonly database: Database) {}

  onModuleDestroy(): void {
    for (const watcher of this.watchers) watcher.abort();
  }

  @Handles('watchLine')
  watch(@Input() { batch }: In<'watchLine'>, @Res({ passthrough: true }) reply: FastifyReply): StreamableFile {
    if (this.watchers.size >= mostWatchers)
      throw unavailable('overloaded', `At most ${mostWatchers} displays may watch.`);
    const watcher = new AbortController();
    this.watchers.add(watcher);
    reply.raw.once('close', () => {
      this.watchers.delete(watcher);
      watcher.abort();
    });
    void reply.header('x-accel-buffering', 'no').header('connection', 'close');
    return new StreamableFile(Readable.from(this.events(batch, watcher.signal)), { type: 'text/event-stream' });
  }

  private async *events(batch: string | undefined, stop: AbortSignal): AsyncGenerator<string> {
    yield 'retry: 1000\n\n';
    let sent = new Map<string, string>();
    let since = fromNow(-hour);
    for (let round = 1, end = Date.now() + lifetime; !stop.aborted && Date.now() < end; round++) {
      const where = { ...given({ batch }), updatedAt: MoreThan(since) };
      // Looking back a little catches steps that were stamped before the last look and committed after it.
      since = fromNow(-5 * second);
      const runs = await this.database.db.find(RunRecord, { where, order: { updatedAt: 'DESC' }, take: 500 });
      const latest = new Map(runs.reverse().map((run) => [run.id, JSON.stringify(runView(run))]));
      for (const [id, data] of latest) if (sent.get(id) !== data) yield `event: run\ndata: ${data}\n\n`;
      sent = latest;
      if (round % 40 === 0) yield ': still here\n\n';
      await sleep(400, undefined, { signal: stop }).catch(() => undefined);
    }
  }
}
