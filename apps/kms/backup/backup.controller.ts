import { Controller, Req } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import type { Caller } from '../http/caller.js';
import { untilPaused } from '../http/paused-download.js';
import { download, Handles, Input, Who, type In } from '../http/routing.js';
import { minute } from '../time.js';
import { BackupService } from './backup.service.js';

@Controller()
export class BackupController {
  /** A backup keeps a snapshot of the database open, so its download may not pause for longer than this. */
  readonly longestPause = minute;

  constructor(private readonly backups: BackupService) {}

  @Handles('backup')
  async backup(@Input() { passphrase }: In<'backup'>, @Who() caller: Caller, @Req() { socket }: FastifyRequest) {
    const file = await this.backups.make(caller, passphrase, () => socket.writable);
    return download(untilPaused(file, socket, this.longestPause), 'application/octet-stream', 'keyroom.backup');
  }
}
