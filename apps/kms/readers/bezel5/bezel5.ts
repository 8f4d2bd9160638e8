import { Injectable } from '@nestjs/common';
import { Custody } from '../../custody/custody.js';
import { ReaderKeys } from '../../custody/reader-keys.js';
import type { ReaderModel } from '../reader-model.js';
import { bezel5Devices } from './devices.js';
import { modelName } from './model-name.js';
import { profileSchema } from './profile/schema.js';
import { Bezel5Provisioner } from './provisioner.js';
import { RsaDecryptor } from './swipes/rsa.js';
import { Bezel5Swipes } from './swipes/swipes.js';

/** The UIC Bezel5. Page numbers in this folder are those of its programmer's manual, PM098. */
@Injectable()
export class Bezel5 implements ReaderModel {
  readonly name = modelName;
  readonly devices = bezel5Devices;
  readonly profiles = profileSchema;
  readonly runs: Bezel5Provisioner;
  readonly swipes: Bezel5Swipes;

  constructor(custody: Custody, readerKeys: ReaderKeys) {
    this.runs = new Bezel5Provisioner(custody, readerKeys);
    this.swipes = new Bezel5Swipes(new RsaDecryptor(custody, readerKeys));
  }
}
