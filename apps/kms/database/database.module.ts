import { Module, type DynamicModule } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Database } from './database.js';

@Module({})
export class DatabaseModule {
  /** Hands Nest a database that is already open, since `init` and `restore` open it the same way without Nest. */
  static forRoot(database: Database): DynamicModule {
    const { dataSource } = database.db;
    const orm = TypeOrmModule.forRootAsync({
      useFactory: () => dataSource.options,
      dataSourceFactory: () => Promise.resolve(dataSource),
    });
    const provider = { provide: Database, useValue: database };
    return { module: DatabaseModule, global: true, imports: [orm], providers: [provider], exports: [provider] };
  }
}
