import { Controller, Req } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import type { Caller } from '../http/caller.js';
import { download, Handles, Input, Who, type In } from '../http/routing.js';
import { BackupService } from './backup.service.js';

@Controller()
export class BackupController {
  constructor(private readonly backups: BackupService) {}

  @Handles('backup')
  async backup(@Input() { passphrase }: In<'backup'>, @Who() caller: Caller, @Req() { socket }: FastifyRequest) {
    const file = await this.backups.make(caller, passphrase, () => socket.writable);
    return download(file, 'application/octet-stream', 'keyroom.backup');
  }
}
