import { Controller } from '@nestjs/common';
import type { Actor, Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { StationsService } from './stations.service.js';

@Controller()
export class StationsController {
  constructor(private readonly stations: StationsService) {}

  @Handles('listStations')
  list(@Input() input: In<'listStations'>): Out<'listStations'> {
    return this.stations.list(input);
  }

  @Handles('createStation')
  create(@Input() input: In<'createStation'>, @Who() caller: Caller): Out<'createStation'> {
    return this.stations.create(caller, input);
  }

  @Handles('enrolStation')
  enrol(@Input() input: In<'enrolStation'>, @Who() anonymous: Actor): Out<'enrolStation'> {
    return this.stations.enrol(anonymous, input);
  }

  @Handles('revokeStation')
  revoke(@Input() input: In<'revokeStation'>, @Who() caller: Caller): Out<'revokeStation'> {
    return this.stations.revoke(caller, input);
  }
}
