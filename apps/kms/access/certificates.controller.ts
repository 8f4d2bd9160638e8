import { Controller } from '@nestjs/common';
import type { Caller } from '../http/caller.js';
import { Handles, Input, Who, type In, type Out } from '../http/routing.js';
import { CertificatesService } from './certificates.service.js';

@Controller()
export class CertificatesController {
  constructor(private readonly certificates: CertificatesService) {}

  @Handles('issueServerCertificate')
  issue(@Input() input: In<'issueServerCertificate'>, @Who() caller: Caller): Out<'issueServerCertificate'> {
    return this.certificates.issue(caller, input);
  }
}
