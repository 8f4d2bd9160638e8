import { Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { IntakeError } from '#intake';
import { Trail } from '../audit/trail.js';
import type { ReadRepository } from '../database/access.js';
import { CartonRecord } from '../database/entities/carton.entity.js';
import { MovementRecord } from '../database/entities/movement.entity.js';
import { WhereaboutsRecord } from '../database/entities/whereabouts.entity.js';
import { given, paginate } from '../database/paging.js';
import { inSnapshot } from '../database/select.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { readManifestAside } from '../manifest-reading.js';
import { invalid } from '../problem.js';
import { MovementRecorder, type Move } from './movement-recorder.js';
import { requireFewEnough } from './selection.js';
import { withdrawalFor } from './steps.js';
import { cartonViews, findCarton, movementView, whereaboutsView } from './views.js';

@Injectable()
export class ShippingService {
  constructor(
    @InjectRepository(MovementRecord) private readonly movements: ReadRepository<MovementRecord>,
    private readonly recorder: MovementRecorder,
    private readonly trail: Trail,
  ) {}

  async record(caller: Caller, input: In<'recordMovement'>): Out<'recordMovement'> {
    const { warnings, ...move } = await readMove(input);
    const alone = withdrawalFor(move.step, move.facts) !== undefined;
    const { movement, effects } = await this.trail.change(
      caller,
      (change) => this.recorder.record(change, caller, move),
      { alone },
    );
    return { ...movementView(movement), ...effects, warnings: [...warnings, ...effects.warnings] };
  }

  async preview(caller: Caller, input: In<'previewMovement'>): Out<'previewMovement'> {
    const { warnings, ...move } = await readMove(input);
    const { effects } = await inSnapshot(this.movements.manager, (db) => this.recorder.check(db, caller, move));
    return { ...effects, warnings: [...warnings, ...effects.warnings] };
  }

  listMovements({ serial, step, ...paging }: In<'listMovements'>): Out<'listMovements'> {
    const query = this.movements.createQueryBuilder('m').where(given({ step }));
    if (serial)
      query.andWhere('m.seq IN (SELECT movement FROM moved_readers WHERE serial = :wanted)', { wanted: serial });
    return paginate(query, 'seq', paging, movementView);
  }

  listWhereabouts({ movement, limit, cursor, ...filters }: In<'listWhereabouts'>): Out<'listWhereabouts'> {
    const query = this.movements.manager.createQueryBuilder(WhereaboutsRecord, 'w').where(given(filters));
    if (movement)
      query.andWhere('w.serial IN (SELECT serial FROM moved_readers WHERE movement = :movement)', { movement });
    return paginate(query, 'serial', { limit, cursor }, whereaboutsView);
  }

  async listCartons({ state, batch, ...paging }: In<'listCartons'>): Out<'listCartons'> {
    const db = this.movements.manager;
    const query = db.createQueryBuilder(CartonRecord, 'c').where(given({ state }));
    if (batch) query.andWhere(':batch = ANY("c"."batches")', { batch });
    const page = await paginate(query, 'seq', paging, (record) => record);
    return { ...page, items: await cartonViews(db, page.items) };
  }

  getCarton({ name }: In<'getCarton'>): Out<'getCarton'> {
    return findCarton(this.movements.manager, name);
  }
}

async function readMove(input: In<'recordMovement'>): Promise<Move & { warnings: string[] }> {
  const { step, serials, file, batch, cartons, ...facts } = input;
  if ([serials, file, batch, cartons].filter((part) => part !== undefined).length !== 1) {
    throw invalid('readers_unclear', 'Name the readers in exactly one way: serials, a file, a batch or cartons.');
  }
  const list = file === undefined ? { serials: serials ?? [], warnings: [] } : await readList(file);
  const selection = batch ? { batch } : cartons ? { cartons } : { serials: list.serials };
  return { step, selection, facts, warnings: list.warnings };
}

/** A scanned list is read as a manifest is, and only its serials are used. */
async function readList(file: string) {
  try {
    const { count, rows, warnings } = await readManifestAside(Buffer.from(file, 'base64'));
    requireFewEnough(count);
    return { serials: rows.map(({ serial }) => serial), warnings };
  } catch (error) {
    if (error instanceof IntakeError) error.message = error.message.replace(/^The manifest/, 'The file');
    throw error;
  }
}
