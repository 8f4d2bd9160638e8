import { Controller, Req } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import type { Caller } from '../access/caller.js';
import { download, Handles, Input, Who, type In } from '../http/routing.js';
import { Backups } from './backups.js';

@Controller()
export class BackupController {
  constructor(private readonly backups: Backups) {}

  @Handles('backup')
  async backup(@Input() { passphrase }: In<'backup'>, @Who() caller: Caller, @Req() { socket }: FastifyRequest) {
    const file = await this.backups.make(caller, passphrase, () => socket.writable);
    return download(file, 'application/octet-stream', 'keyroom.backup');
  }
}
