import { ApiError } from '#api';
import { StationError } from './error.js';
import type { Emit, ReaderResult } from './events.js';
import { PrinterError, sendLabel } from './printer.js';
import type { ServiceClient } from './service-client.js';

/** Prints a label for each reader that passes, in order. No run waits for the printer, and none fails because of it. */
export class Labels {
  /** Readers whose label was not sent. Plugging one in again prints it. */
  private readonly owed = new Set<string>();
  private queue = Promise.resolve();
  private closing = false;
  /** While closing, one failure stands for the rest, so that a dead printer is not waited for once for each. */
  private finalFailure?: string;

  constructor(
    private readonly printer: string,
    private readonly service: ServiceClient,
    private readonly emit: Emit,
  ) {}

  /** A reader that was already done has its label, and a spare one could end up on another reader. */
  add({ port, serial, outcome, alreadyDone }: ReaderResult): void {
    if (outcome !== 'provisioned' || serial === null || (alreadyDone && !this.owed.has(serial))) return;
    this.owed.delete(serial);
    this.queue = this.queue.then(async () => {
      const problem = this.finalFailure ?? (await this.print(serial));
      if (problem !== undefined) this.owed.add(serial);
      this.emit({
        type: 'label',
        port,
        serial,
        sent: problem === undefined,
        message: problem ?? 'The label was sent.',
      });
    });
  }

  /** Waits for the labels that are left. */
  async close(): Promise<void> {
    this.closing = true;
    await this.queue;
  }

  /** Gives what went wrong, if anything did. */
  private async print(serial: string): Promise<string | undefined> {
    try {
      await sendLabel(this.printer, (await this.service.call('getDeviceLabel', { serial })).zpl);
      return undefined;
    } catch (error) {
      if (!(error instanceof PrinterError || error instanceof ApiError || error instanceof StationError)) throw error;
      if (this.closing && !(error instanceof ApiError)) this.finalFailure = error.message;
      return error.message;
    }
  }
}
