import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { DeviceChangesService } from './device-changes.service.js';
import { DevicesService } from './devices.service.js';

@Controller()
export class DevicesController {
  constructor(
    private readonly devices: DevicesService,
    private readonly changes: DeviceChangesService,
  ) {}

  @Handles('listDevices')
  list(@Input() input: In<'listDevices'>, @Who() caller: Caller): Out<'listDevices'> {
    return this.devices.list(caller, input);
  }

  @Handles('getDevice')
  get(@Input() input: In<'getDevice'>, @Who() caller: Caller): Out<'getDevice'> {
    return this.devices.get(caller, input);
  }

  @Handles('getTimeline')
  timeline(@Input() input: In<'getTimeline'>, @Who() caller: Caller): Out<'getTimeline'> {
    return this.devices.timeline(caller, input);
  }

  @Handles('setDeviceState')
  setState(@Input() input: In<'setDeviceState'>, @Who() caller: Caller): Out<'setDeviceState'> {
    return this.changes.setState(caller, input);
  }

  @Handles('renewSession')
  renewSession(@Input() input: In<'renewSession'>, @Who() caller: Caller): Out<'renewSession'> {
    return this.changes.renewSession(caller, input);
  }

  @Handles('moveDevice')
  move(@Input() input: In<'moveDevice'>, @Who() caller: Caller): Out<'moveDevice'> {
    return this.changes.move(caller, input);
  }
}
