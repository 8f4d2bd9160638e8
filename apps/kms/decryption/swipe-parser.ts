import { Injectable } from '@nestjs/common';
import type { DecryptItem } from '#api';
import { parseKsn } from '#dukpt';
import { invalid, Problem } from '../problem.js';
import { makerFormats } from './formats/makers.js';
import type { PayloadFormat } from './formats/payload-format.js';
import { readRaw } from './formats/raw.js';
import type { ParsedSwipe } from './parsed-swipe.js';
import { SwipeModels } from './swipe-model.js';

const malformed = (message: string) => new Problem(400, 'invalid_request', message);

/** Reads a request's item. A payload is offered to the makers' formats and then to the reader models', in order. */
@Injectable()
export class SwipeParser {
  private readonly formats: PayloadFormat[];
  private readonly unknownFormat: string;

  constructor(models: SwipeModels) {
    const modelFormats = models.all.flatMap(({ formats }) => formats);
    this.formats = [...makerFormats, ...modelFormats];
    const sources = new Set([...modelFormats, ...makerFormats].flatMap((format) => format.sources));
    const list = new Intl.ListFormat('en-GB', { type: 'disjunction' }).format(sources);
    this.unknownFormat = `The payload is in no format that Keyroom knows for ${list} reader. Send the reader's whole output, unchanged, or else its \`ksn\` and \`ciphertext\`.`;
  }

  parse(item: DecryptItem): ParsedSwipe {
    const { payload, ksn, ciphertext, variant, iv } = item;
    if (payload === undefined) {
      if (ksn === undefined || ciphertext === undefined) throw malformed('Give `payload`, or `ksn` and `ciphertext`.');
      return readRaw(parseKsn(ksn), ciphertext, item);
    }
    if (ksn !== undefined || ciphertext !== undefined || variant !== undefined || iv !== undefined) {
      throw malformed('A `payload` is whole: it takes no `ksn`, `ciphertext`, `variant` or `iv`.');
    }
    const claimant = this.formats.find((format) => format.claims?.(payload));
    for (const format of claimant ? [claimant] : this.formats) {
      const swipe = format.read(payload, item);
      if (swipe) return swipe;
    }
    throw invalid('unknown_format', this.unknownFormat);
  }
}
