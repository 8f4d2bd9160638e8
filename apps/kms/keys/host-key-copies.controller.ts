import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { HostKeyCopiesService } from './host-key-copies.service.js';

@Controller()
export class HostKeyCopiesController {
  constructor(private readonly copies: HostKeyCopiesService) {}

  @Handles('confirmClone')
  async confirmClone(@Input() { name, clone }: In<'confirmClone'>, @Who() caller: Caller): Out<'confirmClone'> {
    return { approval: await this.copies.confirmClone(caller, name, clone) };
  }
}
