/** The header of HAProxy's PROXY protocol, version 1 (text) and version 2 (binary). */
import { isIP, SocketAddress } from 'node:net';

export interface ProxyHeader {
  length: number;
  /** The client's. A balancer's own connection, such as a health check, has none. */
  address?: string;
}

const textStart = Buffer.from('PROXY ');
const longestText = 107;
const binaryStart = Buffer.from('0D0A0D0A000D0A515549540A', 'hex');
const fixedPart = 16;

type Reading = ProxyHeader | 'incomplete' | 'invalid';

export function readProxyHeader(bytes: Buffer): Reading {
  const mayStartWith = (start: Buffer) => bytes.subarray(0, start.length).equals(start.subarray(0, bytes.length));
  if (mayStartWith(textStart)) return readText(bytes);
  return mayStartWith(binaryStart) ? readBinary(bytes) : 'invalid';
}

function readText(bytes: Buffer): Reading {
  const end = bytes.subarray(0, longestText).indexOf('\r\n');
  if (end < 0) return bytes.length < longestText ? 'incomplete' : 'invalid';
  const length = end + 2;
  const line = bytes.toString('latin1', 0, end);
  if (/^PROXY UNKNOWN( |$)/.test(line)) return { length };
  const [, version, source = '', target = ''] =
    /^PROXY TCP([46]) ([\w.:]+) ([\w.:]+) \d{1,5} \d{1,5}$/.exec(line) ?? [];
  if (isIP(source) !== Number(version) || isIP(target) !== Number(version)) return 'invalid';
  return { length, address: version === '6' ? shortened(source) : source };
}

function readBinary(bytes: Buffer): Reading {
  if (bytes.length < fixedPart) return 'incomplete';
  const [command, family] = [bytes.readUInt8(12), bytes.readUInt8(13) >> 4];
  if ((command !== 0x20 && command !== 0x21) || family > 3) return 'invalid';
  const length = fixedPart + bytes.readUInt16BE(14);
  if (bytes.length < length) return 'incomplete';
  if (command === 0x20 || (family !== 1 && family !== 2)) return { length };

  // Two addresses and two ports. Any extensions follow them, and are passed over.
  const size = family === 1 ? 4 : 16;
  if (length < fixedPart + 2 * size + 4) return 'invalid';
  const source = bytes.subarray(fixedPart, fixedPart + size);
  if (family === 1) return { length, address: source.join('.') };
  return { length, address: shortened(source.toString('hex').replace(/(.{4})(?!$)/g, '$1:')) };
}

const shortened = (address: string) => new SocketAddress({ address, family: 'ipv6' }).address;
