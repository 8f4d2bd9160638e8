import { isIP } from 'node:net';
import { z } from 'zod';

export interface Network {
  address: string;
  prefix: number;
  family: 'ipv4' | 'ipv6';
}

/** Addresses and CIDR ranges, separated by commas or spaces. */
export const networks = z
  .string()
  .default('')
  .transform((list, context) =>
    list
      .split(/[\s,]+/)
      .filter(Boolean)
      .map((entry): Network => {
        const [, address = '', length] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(entry) ?? [];
        const bits = isIP(address) === 6 ? 128 : 32;
        const prefix = Number(length ?? bits);
        if (!isIP(address) || prefix > bits) context.addIssue('expected addresses or ranges such as 192.0.2.0/28');
        return { address, prefix, family: bits === 32 ? 'ipv4' : 'ipv6' };
      }),
  );
