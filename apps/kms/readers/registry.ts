import type { Type } from '@nestjs/common';
import { Bezel5 } from './bezel5/bezel5.js';
import { Pp791 } from './pp791/pp791.js';
import type { ReaderModel } from './reader-model.js';

/** The first is the default: a profile with no `model` field is for that model, so it must stay first. */
export const readerModels: Type<ReaderModel>[] = [Bezel5, Pp791];
