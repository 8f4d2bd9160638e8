import type { RunCommand } from '#api';
import type { LinkCommand, LinkProtocol, ReaderLink, ReaderSession } from '#link';

export interface SlotReport {
  slot: number;
  state: string;
  /** The KSN just used, in hex; null when the slot gives none. */
  ksn: string | null;
}

/** What a reader reports about itself. A driver leaves out what its model does not report. */
export interface ReaderStatus {
  firmware?: { text: string };
  health: { faults: string[]; notices: string[] };
  output?: string;
  rollover?: number;
  selectedSlot?: number;
  slots: SlotReport[];
}

/** All that the station knows about one model of reader. A driver is given only the commands and links that it made. */
export interface Driver<
  Command extends LinkCommand = LinkCommand,
  Link extends ReaderLink<Command> = ReaderLink<Command>,
> extends LinkProtocol<Link> {
  /** Converts a command from the service to the form that the link sends. */
  toCommand(command: RunCommand): Command;
  /** Whether a step may go on after this reply to a `mustAck` command. */
  isSuccess(reply: Buffer): boolean;
  /** Reads the reader's status. It must load nothing and leave every setting as it was. */
  inspect(session: ReaderSession<Command>): Promise<ReaderStatus>;
  /** Signals a run's outcome to the operator, if the model can. It must not throw when the link fails. */
  showOutcome?(link: Link, passed: boolean): Promise<void>;
}
