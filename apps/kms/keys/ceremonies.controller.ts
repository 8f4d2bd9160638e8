import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { CeremoniesService } from './ceremonies.service.js';
import { CeremonyRecordsService } from './ceremony-records.service.js';

@Controller()
export class CeremoniesController {
  constructor(
    private readonly ceremonies: CeremoniesService,
    private readonly records: CeremonyRecordsService,
  ) {}

  @Handles('listCeremonies')
  list(@Input() paging: In<'listCeremonies'>): Out<'listCeremonies'> {
    return this.ceremonies.list(paging);
  }

  @Handles('getCeremony')
  get(@Input() { id }: In<'getCeremony'>): Out<'getCeremony'> {
    return this.ceremonies.get(id);
  }

  @Handles('openCeremony')
  open(@Input() input: In<'openCeremony'>, @Who() caller: Caller): Out<'openCeremony'> {
    return this.ceremonies.openForKey(caller, input);
  }

  @Handles('rotateMasterKey')
  rotate(@Input() input: In<'rotateMasterKey'>, @Who() caller: Caller): Out<'rotateMasterKey'> {
    return this.ceremonies.openForMasterKey(caller, input);
  }

  @Handles('giveCurrentShare')
  giveShare(@Input() { id, share }: In<'giveCurrentShare'>, @Who() caller: Caller): Out<'giveCurrentShare'> {
    return this.ceremonies.giveCurrentShare(caller, id, share);
  }

  @Handles('takeComponent')
  take(@Input() { id }: In<'takeComponent'>, @Who() caller: Caller): Out<'takeComponent'> {
    return this.ceremonies.take(caller, id);
  }

  @Handles('enterComponent')
  enter(@Input() { id, component, kcv }: In<'enterComponent'>, @Who() caller: Caller): Out<'enterComponent'> {
    return this.ceremonies.enter(caller, id, component, kcv);
  }

  @Handles('addWitness')
  addWitness(@Input() input: In<'addWitness'>, @Who() caller: Caller): Out<'addWitness'> {
    return this.records.addWitness(caller, input);
  }

  @Handles('recordStorage')
  recordStorage(@Input() input: In<'recordStorage'>, @Who() caller: Caller): Out<'recordStorage'> {
    return this.records.recordStorage(caller, input);
  }

  @Handles('abortCeremony')
  abort(@Input() { id, reason }: In<'abortCeremony'>, @Who() caller: Caller): Out<'abortCeremony'> {
    return this.ceremonies.abort(caller, id, reason);
  }
}
