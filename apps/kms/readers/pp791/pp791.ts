import { Injectable } from '@nestjs/common';
import { commands, controls, PadError } from '#pp791';
import { Pp791Keys } from '../../custody/pp791-keys.js';
import type { LinkRules, Provisioner } from '../../runs/provisioner.js';
import { failure } from '../../runs/script.js';
import type { ReaderModel } from '../reader-model.js';
import { padOperations } from './operations.js';
import { plan } from './plan.js';
import { modelName, profileSchema, type PadSpec } from './profile.js';
import { provision } from './provision.js';

const link: LinkRules = {
  identityCommand: commands.serialNumber(),
  isAck: (reply) => reply?.[0] === controls.ack,
  // Keys travel in exchanges with no identity check, which would end inject mode. See loading.ts.
  mayChangeReader: () => false,
};

/**
 * The UIC PP791 PIN pad. Page numbers in this folder are those of its programmer's manual, PM0103-U. It has no `swipes`,
 * so its keys serve no decryption.
 */
@Injectable()
export class Pp791 implements ReaderModel {
  readonly name = modelName;
  readonly devices = { title: 'UIC PP791 PIN pad', warnings: () => [] };
  readonly profiles = profileSchema;
  readonly runs: Provisioner<PadSpec>;

  constructor(keys: Pp791Keys) {
    this.runs = {
      link,
      script: ({ spec }) => provision(spec),
      operations: (tx) => padOperations(tx, keys),
      deviceFields: ({ spec }) => ({ output: spec.output }),
      failureOf: (error) =>
        error instanceof PadError ? failure('reader_garbled', `${error.message} Run it again.`) : undefined,
      plan: ({ spec }, baud) => plan(spec, link, baud),
    };
  }
}
