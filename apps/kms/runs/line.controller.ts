import { Controller, Res, StreamableFile } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { LineStationsService } from './line-stations.service.js';
import { LineService } from './line.service.js';

@Controller()
export class LineController {
  constructor(
    private readonly line: LineService,
    private readonly stations: LineStationsService,
  ) {}

  @Handles('reportStation')
  report(@Input() input: In<'reportStation'>, @Who() caller: Caller): Out<'reportStation'> {
    return this.stations.report(caller, input);
  }

  @Handles('listLineStations')
  listStations(): Out<'listLineStations'> {
    return this.stations.list();
  }

  @Handles('listRuns')
  list(@Input() input: In<'listRuns'>): Out<'listRuns'> {
    return this.line.list(input);
  }

  @Handles('watchLine')
  watch(@Input() input: In<'watchLine'>, @Res({ passthrough: true }) reply: FastifyReply): StreamableFile {
    const events = this.line.watch(input, reply.raw);
    void reply.header('x-accel-buffering', 'no').header('connection', 'close');
    return new StreamableFile(events, { type: 'text/event-stream' });
  }
}
