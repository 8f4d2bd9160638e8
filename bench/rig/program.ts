import { spawn, type ChildProcessByStdio } from 'node:child_process';
import { readFileSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const command = fileURLToPath(new URL('../../apps/cli/main.js', import.meta.url));
const running = new Set<Program>();
process.on('exit', () => running.forEach(({ child }) => child.kill('SIGKILL')));

export type Environment = Record<string, string>;

/** Polls until `probe` gives something, and returns it. */
export async function until<T>(what: string, probe: () => T | Promise<T>, limitMs = 120_000, everyMs = 20) {
  for (const deadline = performance.now() + limitMs; performance.now() < deadline; await sleep(everyMs)) {
    const found = await probe();
    if (found) return found;
  }
  throw new Error(`Gave up waiting for ${what}.`);
}

/** A Node process that sees none of the caller's settings, and does not outlive the caller. */
export class Program {
  readonly child: ChildProcessByStdio<null, Readable, Readable>;
  /** The exit status, or null after a signal. */
  readonly ended: Promise<number | null>;
  /** Whether it was told to end. */
  stopped = false;
  private output = '';
  private lastErrors = '';

  constructor(script: string, args: string[], env: Environment = {}) {
    const { PATH, NODE_OPTIONS } = process.env;
    this.child = spawn(process.execPath, [script, ...args], {
      env: { PATH, NODE_OPTIONS, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    running.add(this);
    this.child.stdout.setEncoding('utf8').on('data', (text: string) => (this.output += text));
    this.child.stderr.setEncoding('utf8').on('data', (text: string) => {
      this.lastErrors = (this.lastErrors + text).slice(-2000);
    });
    this.ended = new Promise((resolve) => this.child.on('close', resolve));
    void this.ended.then(() => running.delete(this));
  }

  static keyroom(args: string[], env: Environment): Program {
    return new Program(command, args, env);
  }

  static async killAll(): Promise<void> {
    await Promise.all([...running].map((program) => program.stop('SIGKILL')));
  }

  /** The JSON document that it prints. The process may still be running. */
  document<Document>(): Promise<NonNullable<Document>> {
    return until(
      `${this.name} to answer`,
      () => {
        try {
          return JSON.parse(this.output) as Document;
        } catch {
          if (running.has(this)) return undefined;
          throw new Error(this.exitReport);
        }
      },
      300_000,
    );
  }

  get exitReport(): string {
    return `${this.name} ended with ${this.child.exitCode ?? this.child.signalCode}: ${this.lastErrors}`;
  }

  /** The most memory that it has had resident, or NaN once it has ended. Linux only. */
  get peakMegabytes(): number {
    if (this.child.exitCode !== null) return NaN;
    const kibibytes = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${this.child.pid}/status`, 'utf8'))?.[1];
    return (Number(kibibytes) * 1024) / 1e6;
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<number | null> {
    this.stopped = true;
    this.child.kill(signal);
    return this.ended;
  }

  private get name(): string {
    return this.child.spawnargs.slice(1, 4).join(' ');
  }
}
