import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { download, Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { ArchivesService } from './archives.service.js';

@Controller()
export class ArchivesController {
  constructor(private readonly archives: ArchivesService) {}

  @Handles('makeArchive')
  async make(@Input() { before }: In<'makeArchive'>, @Who() caller: Caller) {
    return download(await this.archives.file(caller, before), 'application/x-ndjson', 'keyroom-archive.jsonl');
  }

  @Handles('removeArchived')
  async remove(@Input() input: In<'removeArchived'>, @Who() caller: Caller): Out<'removeArchived'> {
    return { approval: await this.archives.ask(caller, input) };
  }
}
