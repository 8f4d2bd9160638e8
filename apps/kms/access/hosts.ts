import { isIP } from 'node:net';
import { invalid } from '../problem.js';

/** GeneralName's choices (RFC 5280, 4.2.1.6). */
const dnsName = 2;
const ipAddress = 7;

const label = /^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/i;

/** A host as a certificate's alternative name. `value` is a string of bytes, as forge takes it. */
export function alternativeName(host: string): { type: number; value: string } {
  const refuse = (why: string) => invalid('invalid_name', `${JSON.stringify(host.slice(0, 253))} ${why}`);
  const family = isIP(host);
  if (family === 4) return { type: ipAddress, value: String.fromCharCode(...host.split('.').map(Number)) };
  if (family === 6) {
    if (host.includes('%')) throw refuse('has a zone, which a certificate cannot hold. Leave out the % and the rest.');
    return { type: ipAddress, value: ipv6Bytes(host).toString('latin1') };
  }
  const name = host.replace(/\.$/, '');
  // Clients take a name that ends in a number for an address.
  if (name.length > 253 || /(^|\.)\d+$/.test(name) || !name.split('.').every((part) => label.test(part))) {
    throw refuse('is not a host name or an IP address. Give it in ASCII, with no port, brackets or wildcard.');
  }
  return { type: dnsName, value: host };
}

/** Refuses a host that no certificate can name. */
export function requireCertifiable(hosts: string[]): void {
  for (const host of hosts) alternativeName(host);
}

function ipv6Bytes(address: string): Buffer {
  // The URL parser writes every form, such as ::ffff:1.2.3.4, as groups of hex with at most one gap.
  const [before = '', after = ''] = new URL(`https://[${address}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((groups) => groups.replace(/([0-9a-f]+):?/g, (_, group: string) => group.padStart(4, '0')));
  return Buffer.from(before + after.padStart(32 - before.length, '0'), 'hex');
}
