import { Controller } from '@nestjs/common';
import { keyLength } from '../custody/key-policy.js';
import { Database } from '../database/database.js';
import { CeremonyRecord } from '../database/entities/ceremony.entity.js';
import { paginate } from '../database/paging.js';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { notFound } from '../problem.js';
import { ceremonyView } from './ceremonies.rows.js';
import { CeremoniesService } from './ceremonies.service.js';

@Controller()
export class CeremoniesController {
  constructor(
    private readonly database: Database,
    private readonly ceremonies: CeremoniesService,
  ) {}

  @Handles('listCeremonies')
  list(@Input() paging: In<'listCeremonies'>): Out<'listCeremonies'> {
    return paginate(this.database.db.createQueryBuilder(CeremonyRecord, 'ceremony'), 'seq', paging, ceremonyView);
  }

  @Handles('getCeremony')
  async get(@Input() { id }: In<'getCeremony'>): Out<'getCeremony'> {
    const ceremony = await this.database.db.findOneBy(CeremonyRecord, { id });
    if (!ceremony) throw notFound('ceremony', id);
    return ceremonyView(ceremony);
  }

  @Handles('openCeremony')
  open(@Input() { kind, custodians, ...terms }: In<'openCeremony'>, @Who() caller: Caller): Out<'openCeremony'> {
    const bits = keyLength(terms.type, terms.bits && terms.bits / 8) * 8;
    return this.ceremonies.open(caller, kind, custodians, { ...terms, bits });
  }

  @Handles('rotateMasterKey')
  rotate(@Input() { custodians, threshold }: In<'rotateMasterKey'>, @Who() caller: Caller): Out<'rotateMasterKey'> {
    return this.ceremonies.open(caller, 'master-key', custodians, { threshold });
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

  @Handles('abortCeremony')
  abort(@Input() { id, reason }: In<'abortCeremony'>, @Who() caller: Caller): Out<'abortCeremony'> {
    return this.ceremonies.abort(caller, id, reason);
  }
}
