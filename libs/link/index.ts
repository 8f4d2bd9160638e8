// Ports, deadlines and retries for any model of reader. The station and `keyroom/reader` share it; it is not exported.
export { isHid, isTcp, tcpAddress, type Connection, type Listener } from './connection.js';
export { LinkError, runError, type LinkErrorCode } from './error.js';
export { printable } from './printable.js';
export type { LinkCommand, LinkProtocol, NoReply, ReaderLink, Reply } from './reader-link.js';
export { checkLinkOptions, ReaderPort, type LinkOptions } from './reader-port.js';
export { ReaderSession } from './session.js';
export { Trace } from './trace.js';
export { Wire, type PortSettings, type Wrapper } from './wire.js';
