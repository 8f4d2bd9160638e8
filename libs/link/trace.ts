import { printable } from './printable.js';

const hex = (bytes: Buffer) => bytes.toString('hex').toUpperCase();

/** A wire trace for support. The link says which commands and replies are secret, and those are redacted. */
export class Trace {
  constructor(
    private readonly port: string,
    private readonly write?: (line: string) => void,
  ) {}

  sent({ label, message, secret }: { label: string; message: Buffer; secret: boolean }): void {
    this.line(() => `> ${label}: ${secret ? `[${message.length} bytes redacted]` : hex(message)}`);
  }

  received(message: Buffer, secret: boolean): void {
    this.line(() => `< ${secret ? `[${message.length} bytes redacted]` : hex(message)}`);
  }

  /** Bytes outside a reply may be card data, so only their number is written. */
  discarded(count: number): void {
    if (count > 0) this.line(() => `< [${count} loose bytes redacted]`);
  }

  note(text: string): void {
    this.line(() => `- ${text}`);
  }

  private line(text: () => string): void {
    this.write?.(printable(`${new Date().toISOString()} ${this.port} ${text()}`));
  }
}
