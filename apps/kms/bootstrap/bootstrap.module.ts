import { Module } from '@nestjs/common';
import { AccessModule } from '../access/access.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { AccessGate } from './access-gate.js';
import { ProblemFilter } from './problem-filter.js';

@Module({
  imports: [AccessModule, AuditModule],
  providers: [AccessGate, ProblemFilter],
})
export class BootstrapModule {}
