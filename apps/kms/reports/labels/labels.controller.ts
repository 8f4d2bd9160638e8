import { Controller } from '@nestjs/common';
import { Handles, Input, type In, type Out } from '../../http/routing.js';
import { LabelsService } from './labels.service.js';

@Controller()
export class LabelsController {
  constructor(private readonly labels: LabelsService) {}

  @Handles('getDeviceLabel')
  label(@Input() input: In<'getDeviceLabel'>): Out<'getDeviceLabel'> {
    return this.labels.label(input);
  }
}
