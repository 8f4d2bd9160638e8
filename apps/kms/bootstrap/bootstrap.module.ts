import { Module } from '@nestjs/common';
import { AccessModule } from '../access/access.module.js';
import { AuditModule } from '../audit/audit.module.js';
import { AccessGate } from './access-gate.js';
import { ProblemFilter } from './problem-filter.js';
import { RefusalRecorder } from './refusal-recorder.js';

@Module({
  imports: [AccessModule, AuditModule],
  providers: [AccessGate, ProblemFilter, RefusalRecorder],
})
export class BootstrapModule {}
