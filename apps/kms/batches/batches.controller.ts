import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { download, Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { BatchesService } from './batches.service.js';

@Controller()
export class BatchesController {
  constructor(private readonly batches: BatchesService) {}

  @Handles('listBatches')
  list(@Input() input: In<'listBatches'>): Out<'listBatches'> {
    return this.batches.list(input);
  }

  @Handles('getBatch')
  get(@Input() input: In<'getBatch'>): Out<'getBatch'> {
    return this.batches.get(input);
  }

  @Handles('listBatchLines')
  lines(@Input() input: In<'listBatchLines'>): Out<'listBatchLines'> {
    return this.batches.lines(input);
  }

  @Handles('previewManifest')
  preview(@Input() input: In<'previewManifest'>): Out<'previewManifest'> {
    return this.batches.preview(input);
  }

  @Handles('createBatch')
  create(@Input() input: In<'createBatch'>, @Who() caller: Caller): Out<'createBatch'> {
    return this.batches.create(caller, input);
  }

  @Handles('closeBatch')
  close(@Input() input: In<'closeBatch'>, @Who() caller: Caller): Out<'closeBatch'> {
    return this.batches.close(caller, input);
  }

  @Handles('accountForReaders')
  account(@Input() input: In<'accountForReaders'>, @Who() caller: Caller): Out<'accountForReaders'> {
    return this.batches.account(caller, input);
  }

  @Handles('exportBatchList')
  async exportList(@Input() input: In<'exportBatchList'>) {
    return download(await this.batches.exportList(input), 'application/x-ndjson', `${input.name}.jsonl`);
  }
}
