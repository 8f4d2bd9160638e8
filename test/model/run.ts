import { generateKeyPairSync } from 'node:crypto';
import { checkValue, toHex, xor } from '#dukpt';
import { ProductionKms } from '../support/production.js';
import { addBdk, addKek } from './keys.js';
import { addStation, bringBack, decide, people } from './people.js';
import { Random } from './random.js';
import { Judge, loadsKey, type Rule } from './rules.js';
import { nextStep, overtaken } from './steps.js';
import { Wire, type Call, type Plan } from './wire.js';
import { merchants, World } from './world.js';

/** A run proves little unless each of these has happened: routes that succeeded, events, and forbidden attempts. */
export const outcomes = [
  ...['createToken', 'revokeToken', 'disableUser', 'resetUser', 'login', 'reject', 'revokeStation', 'setKeyState'],
  ...['resumeKey', 'destroyKey', 'moveDevice', 'exportKey', 'key.suspended', 'key.compromised'],
  ...['abortRun', 'closeBatch', 'decryptBatch'],
  ...[
    'key.granted',
    'key.destroyed',
    'key.resumed',
    'key.exported',
    'approval.result-fetched',
    'device.key-exported',
    'device.key-issued',
  ],
  ...['device.key-proven', 'device.moved', 'device.quarantined', 'card.decrypted'],
  'a key-bearing command',
  'asking again for a key that has been withdrawn',
  'a slow body that acts',
  overtaken,
  'calling after being withdrawn',
  'calling without the role',
  "approving one's own request",
  'approving a request that has ended',
  "granting another merchant's KSNs",
  "exporting another merchant's KSN",
  'exporting an initial key again',
  'fetching a block whose key is compromised',
  "decrypting another merchant's swipe",
  'decrypting under a compromised key',
  'decrypting for a withdrawn device',
  "reading another merchant's device",
];

/** A long run starts a new installation this often, as keys can never be removed and each makes decryption slower. */
const operationsInInstallation = 10_000;
/** How far a run may go past its length to reach the outcomes that it lacks. */
const overrun = 6000;
/** An unlucky installation can lose what an outcome needs, so past its length a run starts a new one this often. */
const operationsInOverrun = 1500;
const mostFaults = 100;

export class ModelRun {
  operations = 0;
  steps = 0;
  readonly faults: { rule: Rule; what: string }[] = [];
  /** How often each outcome, event and refusal came. */
  readonly seen = new Map<string, number>();
  private readonly factory = generateKeyPairSync('rsa', { modulusLength: 2048 });
  private readonly station = generateKeyPairSync('rsa', { modulusLength: 2048 });
  private calls: Call[] = [];

  constructor(
    private readonly seed: string,
    private readonly progress: (run: ModelRun) => void,
  ) {}

  get missing(): string[] {
    return outcomes.filter((outcome) => !this.seen.has(outcome));
  }

  async run(length: number): Promise<void> {
    const goesOn = () =>
      this.faults.length < mostFaults &&
      this.operations < length + (this.faults.length === 0 && this.missing.length > 0 ? overrun : 0);
    for (let round = 0; goesOn(); round++) {
      const kms = await ProductionKms.start();
      const wire = new Wire(kms.service.url, kms.ca, this.station.privateKey.export({ type: 'pkcs8', format: 'pem' }));
      try {
        const world = await this.setUp(kms, wire, new Random(`${this.seed} ${round}`));
        const lifetime = () => (this.operations < length ? operationsInInstallation : operationsInOverrun);
        while (goesOn() && world.operations < lifetime()) {
          const { missing } = this;
          const plans = nextStep(world, (outcome) => missing.includes(outcome), missing.length > 0);
          for (const call of await this.step(world, wire, plans)) this.count(call);
          world.operations += plans.length;
          this.operations += plans.length;
          this.steps++;
          this.progress(this);
        }
      } finally {
        wire.close();
        await kms.close();
      }
    }
  }

  private async step(world: World, wire: Wire, plans: Plan[]): Promise<Call[]> {
    const calls = (this.calls = await wire.together(plans));
    await world.judge.step(calls);
    for (const call of calls) {
      if (call.ok) call.accepted?.(call.body, call);
      else call.refused?.(call);
    }
    return calls;
  }

  private fault(rule: Rule, what: string): void {
    const told = ({ route, as, slow, status, body, events }: Call) =>
      `${slow ? 'slow ' : ''}${route} by ${as?.user ?? 'a stranger'}: ${status} ${body.code ?? ''}` +
      ` [${events.map(({ seq, kind }) => `${seq} ${kind}`).join(', ')}]`;
    this.faults.push({
      rule,
      what: `Seed ${this.seed}, step ${this.steps}: ${what}. ${this.calls.map(told).join('; ')}`,
    });
  }

  private count({ route, ok, slow, status, body, as, tries, events, begunAt, sentAt }: Call): void {
    const reached = tries?.startsWith('calling') || ![401, 429].includes(status);
    const tooSlow = as?.withdrawn?.answeredAt > begunAt && as.withdrawn.answeredAt < sentAt;
    const names = [
      ok ? route : `${route} ${body.code}`,
      reached && tries,
      body.commands?.some(loadsKey) && 'a key-bearing command',
      slow && ok && events.length > 0 && 'a slow body that acts',
      tooSlow && (route.startsWith('decrypt') ? 'a token withdrawn during a slow swipe' : overtaken),
      ...events.map(({ kind, detail }) => (kind === 'run.refused' ? `${kind} ${detail.code}` : kind)),
    ];
    for (const name of names.filter(Boolean)) this.seen.set(name, (this.seen.get(name) ?? 0) + 1);
  }

  /** People, a station and the first keys. These requests are judged too, but not counted. */
  private async setUp(kms: ProductionKms, wire: Wire, random: Random): Promise<World> {
    const world = new World(
      random,
      this.station.publicKey.export({ type: 'spki', format: 'pem' }),
      this.factory.publicKey,
    );
    const { room } = world;
    world.judge = new Judge(room, this.fault.bind(this), kms);
    await world.judge.start();
    for (const user of ['admin-a', 'admin-b']) {
      room.addUser(user, ['administrator'], null, 'active');
      room.addCredential({ user, secret: kms.tokens[user] }, 0);
    }
    const must = async (plan: Plan) => {
      const [{ ok, body }] = await this.step(world, wire, [plan]);
      if (!ok) throw new Error(`${plan.route} was refused while setting up: ${body.detail}`);
      for (const request of [...room.pending]) await must(decide(world, request));
      return body;
    };

    for (const name of merchants) await must(world.by('administrator', 'createMerchant', { name }));
    for (const name of Object.keys(people)) for (let plan; (plan = bringBack(world, name));) await must(plan);
    for (let plan; (plan = addStation(world));) await must(plan);

    // Renewing a station ends its first certificate, and must give it another.
    await must(world.by('administrator', 'createStation', { name: room.stations.list[0].name }));
    await must(addStation(world));

    const custodians = ['custodian-a', 'custodian-b'];
    const components = custodians.map(() => random.bytes(32));
    world.secrets.set('transport', xor(components[0], components[1]));
    const terms = { kind: 'enter', name: 'transport', type: 'kek-aes', custodians };
    const { id } = await must(world.by('custodian', 'openCeremony', terms));
    for (const [at, component] of components.entries()) {
      const input = { id, component: toHex(component), kcv: checkValue(component, 'aes') };
      await must({
        as: world.login('custodian', ({ user }) => user === custodians[at]),
        route: 'enterComponent',
        input,
      });
    }
    const file = btoa(this.factory.privateKey.export({ type: 'pkcs8', format: 'pem' }));
    await must(world.by('custodian', 'importKey', { name: 'factory', type: 'host', file }));
    await must(world.by('custodian', 'generateKey', { name: 'host', type: 'host' }));
    for (const add of [addBdk, addBdk, addKek]) await must(add(world));
    return world;
  }
}
