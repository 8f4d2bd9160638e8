import { Injectable } from '@nestjs/common';
import { Database } from './database.js';

/** For code that may ask how the database is, but may not hold it. */
@Injectable()
export class DatabaseReadiness {
  constructor(private readonly database: Database) {}

  require(): Promise<void> {
    return this.database.requireWritable();
  }
}
