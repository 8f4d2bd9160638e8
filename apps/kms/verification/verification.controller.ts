import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { VerificationService } from './verification.service.js';

@Controller()
export class VerificationController {
  constructor(private readonly verification: VerificationService) {}

  @Handles('verifyAudit')
  async verify(@Input() input: In<'verifyAudit'>, @Who() caller: Caller): Out<'verifyAudit'> {
    const { ok, events, firstBad, archives, from, checkpoint } = await this.verification.verify(caller, input);
    return { ok, events, firstBad, archives, from, checkpoint };
  }
}
