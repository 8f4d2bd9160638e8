import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { serveTcp, SimulatedReader, type Fault, type ReaderLink } from '#simulator';
import type { ReaderResult, StationEvent } from '#station';
import { until, type Program } from '../rig/program.js';
import { Random } from '../rig/random.js';
import type { Cluster, Endpoint } from './cluster.js';

export class Counts {
  readonly counts: Record<string, number> = {};

  add(what: string): void {
    this.counts[what] = (this.counts[what] ?? 0) + 1;
  }
}

interface Port {
  link: ReaderLink;
  /** The station's latest event for this port. */
  shown?: StationEvent | { type: 'dead' };
}

export interface Station {
  name: string;
  /** The replica that it tries first, then the other. */
  endpoints: [Endpoint, Endpoint];
  ports: Port[];
  program?: Program;
}

const cableFaults: [string, Fault | 'pull'][] = [
  ['reader link cut before a command', { cut: 'before' }],
  ['reader link cut after a command', { cut: 'after' }],
  ['reply lost', { reply: 'drop' }],
  ['reply damaged', { reply: 'corrupt' }],
  ['reader pulled in mid-run', 'pull'],
];
/** About as many as a whole run sends, so that a fault can fall on any of them. */
const commandsInRun = 110;
/** A reader that needs more tries than this is given up, and fails the campaign. */
const maxTries = 12;
/** A run may live through several outages in a row. */
const resultTime = 300_000;

/** Two stations, and at each port an operator who plugs in readers until every one has had its verdict. */
export class Line {
  readonly stations: Station[] = [];
  /** How many new readers the operators have taken, and may take. */
  taken = 0;
  released = 0;
  readonly verdicts = new Map<SimulatedReader, string>();
  private readonly again: SimulatedReader[] = [];
  private readonly tries = new Map<SimulatedReader, number>();

  constructor(
    private readonly cluster: Cluster,
    private readonly work: { batch: string; readers: SimulatedReader[]; seed: string; faults: Counts },
    private readonly provisioned: (reader: SimulatedReader) => void,
  ) {}

  async open(portsEach: number): Promise<void> {
    const [first, second] = this.cluster.endpoints;
    const spare = new SimulatedReader();
    this.stations.push(
      { name: 'station-a', endpoints: [first, second], ports: [] },
      { name: 'station-b', endpoints: [second, first], ports: [] },
    );
    for (const station of this.stations) {
      while (station.ports.length < portsEach) {
        const link = await serveTcp(spare);
        link.swap(undefined);
        station.ports.push({ link });
      }
      this.start(station);
    }
  }

  async run(): Promise<void> {
    await Promise.all(this.stations.flatMap(({ ports }) => ports.map((port) => this.operate(port))));
  }

  get busy(): boolean {
    return this.stations.some(({ ports }) => ports.some(({ shown }) => shown?.type === 'step'));
  }

  async killStation(station: Station, downMs: number): Promise<void> {
    await station.program?.stop('SIGKILL');
    for (const port of station.ports) port.shown = { type: 'dead' };
    await sleep(downMs);
    this.start(station);
    await until(`${station.name} to return`, () => station.ports.every(({ shown }) => shown?.type !== 'dead'));
  }

  async close(): Promise<void> {
    for (const { program, ports } of this.stations) {
      await program?.stop();
      for (const { link } of ports) await link.close();
    }
  }

  private start(station: Station): void {
    const { name, endpoints, ports } = station;
    const readers = ports.map(({ link }) => link.address);
    const options = ['--batch', this.work.batch, '--name', name, '--replica', endpoints[1].url, '--timeout', '1000'];
    const args = ['station', 'run', '--json-lines', ...options, '--reader', ...readers];
    station.program = this.cluster.installation.run(args, { KEYROOM_URL: endpoints[0].url });
    this.cluster.watch(station.program);
    createInterface(station.program.child.stdout).on('line', (text) => {
      const event = JSON.parse(text) as StationEvent;
      const port = 'port' in event ? ports[readers.indexOf(event.port)] : undefined;
      if (port) port.shown = event;
    });
  }

  private async operate(port: Port): Promise<void> {
    while (this.verdicts.size < this.work.readers.length) {
      const reader = this.next(port);
      if (reader) await this.tend(port, reader);
      else await sleep(20);
    }
  }

  private next({ shown }: Port): SimulatedReader | undefined {
    if (shown === undefined || shown.type === 'dead') return undefined;
    return this.again.shift() ?? (this.taken < this.released ? this.work.readers[this.taken++] : undefined);
  }

  private async tend(port: Port, reader: SimulatedReader): Promise<void> {
    const { link } = port;
    const { serial } = reader.state;
    const tries = (this.tries.get(reader) ?? 0) + 1;
    this.tries.set(reader, tries);
    this.planCableFault(link, new Random(`${this.work.seed} ${serial} ${tries}`));
    const before = port.shown;
    link.swap(reader, { announce: true });

    const result = await until(
      `a result for ${serial}`,
      (): ReaderResult | 'gone' | undefined => {
        const { shown } = port;
        if (shown?.type === 'dead' || link.reader !== reader) return 'gone';
        return shown !== before && shown?.type === 'result' && shown.serial === serial ? shown : undefined;
      },
      resultTime,
    );
    link.fault = undefined;
    const code = result === 'gone' ? result : result.code;
    if (code === 'ok' || code === 'not_in_batch' || tries === maxTries) {
      // The operator goes by the beep, or failing that by the display.
      await until('the beep', () => reader.state.beeps > 0, 1000).catch(() => undefined);
      link.swap(undefined);
      // Lighting the LED takes the reader out of self-arm mode, and a fault just then leaves it so until it is unplugged.
      reader.powerCycle();
      this.verdicts.set(reader, code);
      if (code === 'ok') this.provisioned(reader);
      return;
    }
    link.swap(undefined);
    // After a swap, another reader is there before the station has noticed.
    const next = result === 'gone' && this.next(port);
    this.again.push(reader);
    if (next) return this.tend(port, next);
    await until('an empty port', () => port.shown?.type === 'waiting' || port.shown?.type === 'dead');
  }

  /** One try in four meets a fault on its cable. */
  private planCableFault(link: ReaderLink, random: Random): void {
    const [name, fault] = random.pick(cableFaults);
    let countdown = random.below(4) === 0 ? 5 + random.below(commandsInRun) : Infinity;
    link.log.length = 0;
    link.fault = () => {
      if (countdown-- !== 0) return undefined;
      this.work.faults.add(name);
      return fault === 'pull' ? link.swap(undefined) : fault;
    };
  }
}
