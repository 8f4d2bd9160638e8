import { Module, type DynamicModule } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Database } from './database.js';
import { DatabaseReadiness } from './readiness.js';

@Module({})
export class DatabaseModule {
  /** Hands Nest a database that is already open, since `init` and `restore` open it the same way without Nest. */
  static forRoot(database: Database): DynamicModule {
    const { dataSource } = database.db;
    const orm = TypeOrmModule.forRootAsync({
      useFactory: () => dataSource.options,
      dataSourceFactory: () => Promise.resolve(dataSource),
    });
    const providers = [{ provide: Database, useValue: database }, DatabaseReadiness];
    return { module: DatabaseModule, global: true, imports: [orm], providers, exports: providers };
  }
}
