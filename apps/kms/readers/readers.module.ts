import { Global, Module, type FactoryProvider } from '@nestjs/common';
import { CustodyModule } from '../custody/custody.module.js';
import { SwipeModels } from '../decryption/swipe-model.js';
import { DeviceModels } from '../devices/device-model.js';
import { ModelRegistry } from '../devices/model-registry.js';
import { ProfileSchemas } from '../profiles/profile-schema.js';
import { Provisioners } from '../runs/provisioner.js';
import type { ReaderModel } from './reader-model.js';
import { readerModels } from './registry.js';

function registryOf<Part>(
  Registry: new (parts: Map<string, Part>) => ModelRegistry<Part>,
  partOf: (model: ReaderModel) => Part | undefined,
): FactoryProvider {
  const useFactory = (...models: ReaderModel[]) => {
    const parts = new Map<string, Part>();
    for (const model of models) {
      const part = partOf(model);
      if (part) parts.set(model.name, part);
    }
    return new Registry(parts);
  };
  return { provide: Registry, inject: readerModels, useFactory };
}

const registries = [
  registryOf(DeviceModels, (model) => model.devices),
  registryOf(ProfileSchemas, (model) => model.profiles),
  registryOf(Provisioners, (model) => model.runs),
  registryOf(SwipeModels, (model) => model.swipes),
];

/** The reader models. It is global so that the features below it can inject their registries without importing it. */
@Global()
@Module({
  imports: [CustodyModule],
  providers: [...readerModels, ...registries],
  exports: registries,
})
export class ReadersModule {}
