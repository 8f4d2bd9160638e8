import type { KeyObject } from 'node:crypto';
import type { Random } from './random.js';
import { Room, type Credential } from './room.js';
import type { Judge } from './rules.js';
import type { Plan } from './wire.js';

export const merchants = ['north', 'south'];
export const reason = 'the model says so';

/** A way to make a plan, if the room has what it needs, and how often to choose it. */
export type Operation = [weight: number, plan: (world: World) => Plan | undefined | false];

const operationsInZone = 120;

/** What operations choose from: the room, and what only the people in it know. */
export class World {
  readonly room = new Room();
  judge: Judge;
  operations = 0;
  /** Each person's authenticator, and the last time step that a login has used. */
  readonly authenticators = new Map();
  /** The operation count from which a person may next be shut out. Their return costs two password hashes. */
  nextShutOut = 0;
  /** The clear keys that were brought in, by name. */
  readonly secrets = new Map<string, Buffer>();
  readonly readers = new Map();
  readonly runs = new Set();
  private names = 0;

  constructor(
    readonly random: Random,
    readonly stationPublicKey: string,
    readonly factoryKey: KeyObject,
  ) {}

  name(kind: string): string {
    return `${kind}-${++this.names}`;
  }

  /** A live login with this role. */
  login(role: string, wanted: (login: Credential) => unknown = () => true): Credential | undefined {
    return this.credential((it) => !it.id && it.roles.includes(role) && wanted(it));
  }

  /** A live login or token. */
  credential(wanted: (credential: Credential) => unknown): Credential | undefined {
    const all = this.room.users.list.flatMap(({ credentials }) => credentials);
    return this.random.pick(all.filter((it) => !it.withdrawn && wanted(it)));
  }

  /** A plan for someone with this role, if anyone has it now. */
  by(role: string, route: string, input: Plan['input'], more: Partial<Plan> = {}): Plan | undefined {
    const as = this.login(role);
    return as && { as, route, input, ...more };
  }

  /** The newest keys of a type. */
  keys(type: string) {
    const recent = this.room.keys.list.slice(-30).filter((key) => key.type === type && key.name !== 'transport');
    return recent.slice(-5);
  }

  /** Mostly an active key. */
  key(type: string) {
    const any = this.random.chance(0.12);
    return this.random.pick(this.keys(type).filter(({ state }) => any || state === 'active'));
  }

  /** The requests for an action that wait for a decision. */
  waiting(action: string) {
    return [...this.room.pending].filter((request) => request.action === action);
  }

  /**
   * A KSN prefix for a merchant. Zones come in pairs that differ in their last digit, one for each merchant, and now
   * and then a merchant strays into the other's. New pairs come into use as the run goes on.
   */
  zone(merchant: string): string {
    const pair = 1 + Math.floor(this.operations / operationsInZone) + this.random.below(2);
    const side = this.random.chance(0.15) ? this.random.below(2) : merchants.indexOf(merchant);
    return `FFFF${String(pair).padStart(5, '0')}${side}`;
  }

  /** One of the 16 initial KSNs that the model uses in a zone, or under a longer prefix. */
  ksn(prefix: string): string {
    const digits = `FFFF00000${this.random.below(2)}${this.random.below(2)}00${this.random.below(8)}000000`;
    return prefix + digits.slice(prefix.length);
  }
}
