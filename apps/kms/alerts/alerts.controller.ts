import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { AlertsService } from './alerts.service.js';

@Controller()
export class AlertsController {
  constructor(private readonly alerts: AlertsService) {}

  @Handles('listAlerts')
  list(@Input() input: In<'listAlerts'>): Out<'listAlerts'> {
    return this.alerts.list(input);
  }

  @Handles('acknowledgeAlert')
  acknowledge(@Input() input: In<'acknowledgeAlert'>, @Who() caller: Caller): Out<'acknowledgeAlert'> {
    return this.alerts.acknowledge(caller, input);
  }
}
