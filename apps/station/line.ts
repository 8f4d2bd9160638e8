import { randomUUID } from 'node:crypto';
import { ApiError, routes, type Briefing, type RequestOf } from '#api';
import type { Emit } from './events.js';
import { pause } from './pause.js';
import type { ServiceClient } from './service-client.js';

const REPORT_MS = 5000;

type Hold = Briefing['hold'];
type Work = Pick<RequestOf<'reportStation'>, 'station' | 'batch' | 'profile' | 'merchant'>;

export const loginEnded = {
  code: 'unauthenticated',
  message: 'The login has ended. In another terminal on this station, run: keyroom login NAME',
};

/** What the service has last said about this station's work, and whether anything holds up every reader. */
export class Line {
  work: Briefing['work'] = null;
  private hold: Hold = null;
  private readonly id = randomUUID();
  /** Runs that a pause cut short, and of which the service could not be told. */
  private readonly cutShort = new Set<string>();
  /** The last report got no answer, so the token may be new and good. */
  private untried = false;
  private shown?: string;
  private reports = Promise.resolve();

  /** With `pauses` false, a hold stops nothing: each run gets its own refusal. */
  constructor(
    private readonly service: ServiceClient,
    private readonly request: Work,
    private readonly pauses: boolean,
    private readonly emit: Emit,
  ) {}

  get held(): boolean {
    return this.hold !== null;
  }

  get paused(): boolean {
    return this.pauses && this.held;
  }

  /** Reports until the signal aborts, more often while paused, and then says that the station has stopped. */
  async keepReporting(stop: AbortSignal, pausedMs: number): Promise<void> {
    for (let last = performance.now(); !stop.aborted; await pause(Math.min(pausedMs, REPORT_MS), stop)) {
      if (!this.paused && performance.now() - last < REPORT_MS) continue;
      await this.refresh();
      last = performance.now();
    }
    await this.reports;
    if (this.hold !== loginEnded) await this.send({ stopping: true });
  }

  /** Asks the service now. Reports go one at a time, so an old answer never replaces a newer one. */
  refresh(): Promise<void> {
    return (this.reports = this.reports.then(() => this.report()));
  }

  /** Ends a run that cannot go on: now if the service allows it, or else when the line resumes. */
  async giveUp(id: string): Promise<void> {
    this.cutShort.add(id);
    try {
      await this.service.tryOnce('abortRun', { id, code: 'paused' });
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      // Another operator's run is not found. The service expires it by itself.
      if (error.status !== 404) return;
    }
    this.cutShort.delete(id);
  }

  private async report(): Promise<void> {
    const renewed = this.paused && (await this.service.renewToken());
    // A dead login would only put refusals on the trail.
    if (this.hold === loginEnded && !renewed && !this.untried) return;
    const hold = await this.send({ stopping: false });
    this.untried = hold === undefined;
    if (hold === undefined) return;
    if (hold === null) for (const id of [...this.cutShort]) await this.giveUp(id);
    const changed = hold?.message !== this.hold?.message;
    this.hold = hold;
    if (changed && this.pauses) this.emit(hold ? { type: 'paused', ...hold } : { type: 'resumed' });
  }

  /** Undefined if the service did not say. */
  private async send({ stopping }: { stopping: boolean }): Promise<Hold | undefined> {
    try {
      const answer = await this.service.tryOnce('reportStation', { ...this.request, id: this.id, stopping });
      const { data: briefing } = routes.reportStation.output.safeParse(answer);
      if (briefing && !stopping) this.show(briefing);
      return briefing?.hold;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (error.status === 401) return loginEnded;
      const { code, message } = error;
      return error.status === 403 ? { code, message } : undefined;
    }
  }

  private show({ work, operators, onShift, endsAt, secondsLeft }: Briefing): void {
    this.work = work ?? this.work;
    const facts = { work: this.work, operators, onShift, endsAt };
    if (this.shown !== JSON.stringify(facts)) this.emit({ type: 'briefing', ...facts, secondsLeft });
    this.shown = JSON.stringify(facts);
  }
}
