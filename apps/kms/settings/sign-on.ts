import { z } from 'zod';
import { roles, type Role } from '#api';

export interface SignOnSettings {
  /** Exactly as the provider writes it. */
  issuer: string;
  clientId: string;
  clientSecret: string;
  /** The origin at which people open the console. */
  consoleUrl: string;
  /** The provider's name on the login page. */
  name: string;
  /** PEM: trusted for the provider instead of the system's roots. */
  ca: string | undefined;
  /** For one call, in seconds. */
  timeout: number;
  /** How old a login at the provider may be, in seconds. Undefined leaves that to the provider. */
  maxAge: number | undefined;
  /** Those who hold one of these also give their one-time code. */
  codeRoles: Role[];
}

function address(error: string, fits: (url: URL) => boolean) {
  return z.string().refine((text) => {
    const url = URL.canParse(text) && !/[\s?#]/.test(text) ? new URL(text) : undefined;
    return url !== undefined && !url.username && !url.password && fits(url);
  }, error);
}

export const issuerUrl = address(
  'expected an https address such as https://login.example.com, without /.well-known/',
  ({ protocol, pathname }) => protocol === 'https:' && !pathname.includes('/.well-known/'),
);

export const consoleOrigin = address(
  'expected an origin such as https://keyroom.example.com:8420; http serves only on loopback',
  ({ protocol, hostname, pathname }) =>
    pathname === '/' &&
    (protocol === 'https:' || (protocol === 'http:' && ['localhost', '127.0.0.1', '[::1]'].includes(hostname))),
).transform((text) => new URL(text).origin);

export const maxAge = z
  .string()
  .regex(/^(any|\d{1,6})$/, 'expected a number of seconds, or any')
  .default('0')
  .transform((text) => (text === 'any' ? undefined : Number(text)));

export const codeRoles = z
  .string()
  .default('administrator,custodian')
  .transform((list) => list.split(/[\s,]+/).filter(Boolean))
  .pipe(z.array(z.enum(roles, { error: 'expected roles, separated by commas' })))
  .refine((list) => list.includes('custodian'), 'custodians always give their code, so the list must name them');
