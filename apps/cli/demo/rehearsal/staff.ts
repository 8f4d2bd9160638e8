import { setTimeout as sleep } from 'node:timers/promises';
import type { Approval, KeyroomClient, Role } from '#api';
import { clientFor, type Target } from '../../connection/connect.js';
import { codeOf as errorCode, Failure } from '../../io/failure.js';
import { note } from '../../io/output.js';
import { succeeds } from '../seed.js';
import { codeOf, codeSeconds, type Secrets } from './secrets.js';

export const cast = {
  'admin-a': 'administrator',
  'admin-b': 'administrator',
  'custodian-a': 'custodian',
  'custodian-b': 'custodian',
  'operator-a': 'operator',
  'operator-b': 'operator',
  'auditor-a': 'auditor',
  'merchant-a': 'merchant',
} as const satisfies Record<string, Role>;
export type Person = keyof typeof cast;
export const people = Object.keys(cast) as Person[];

/** Plays the placeholder staff. Each has an account of their own, and goes through the same routes as a person. */
export class Staff {
  readonly stranger: KeyroomClient;
  private readonly clients = new Map<Person, KeyroomClient>();

  constructor(
    private readonly service: Target,
    readonly secrets: Secrets,
  ) {
    this.stranger = clientFor(service);
  }

  as(name: Person): KeyroomClient {
    const client = this.clients.get(name) ?? clientFor(this.targetOf(name));
    this.clients.set(name, client);
    return client;
  }

  targetOf(name: Person): Target {
    return { ...this.service, token: this.secrets.staff[name]?.token };
  }

  approve(approver: Person, { approval: { id, digest } }: { approval: Approval }): Promise<Approval> {
    return this.as(approver).call('approve', { id, digest });
  }

  async accept(name: Person, invitation: string): Promise<void> {
    const { totpSecret } = await this.stranger.call('beginActivation', { name, invitation });
    const { password } = this.secrets;
    await this.stranger.call('finishActivation', { name, invitation, password, code: codeOf(totpSecret) });
    await this.logIn(name, totpSecret);
  }

  /** Logs in again those whose logins have ended since the last start. */
  async resume(signal: AbortSignal): Promise<void> {
    for (const name of people) {
      const { totpSecret = '' } = this.secrets.staff[name] ?? {};
      for (let tries = 1; !(await succeeds(this.as(name).call('whoAmI', {}))); tries++) {
        await this.logIn(name, totpSecret).catch(async (error: unknown) => {
          if (errorCode(error) !== 'login_failed') throw error;
          // Someone may just have used this code and the next, so the third try is the first that must work.
          if (tries === 3) throw new Failure('demo_incomplete', `${name} can no longer log in. Use a new --data-dir.`);
          note(`Waiting for ${name}'s next one-time code...`);
          await sleep(codeSeconds * 1000, undefined, { signal });
        });
      }
    }
  }

  private async logIn(name: Person, totpSecret: string): Promise<void> {
    const { password } = this.secrets;
    const { token = '' } = await this.stranger.call('login', { name, password, code: codeOf(totpSecret) });
    this.secrets.staff[name] = { totpSecret, token };
    this.clients.delete(name);
  }
}
