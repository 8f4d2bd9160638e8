import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { z } from 'zod';
import type { AlertKind } from '#api';
import { invalid } from '../problem.js';
import { fontFiles, type FontFile } from './font-files.js';
import { networks, type Network } from './networks.js';
import { codeRoles, consoleOrigin, issuerUrl, maxAge, type SignOnSettings } from './sign-on.js';

const whole = (min: number, max: number) => {
  const error = `expected a whole number from ${min} to ${max}`;
  return z.coerce.number({ error }).int(error).min(min, error).max(max, error);
};
const optional = z.string().optional();
const origins = z
  .string()
  .default('')
  .transform((list) => list.split(/[\s,]+/).filter(Boolean))
  .pipe(z.array(z.url({ protocol: /^https?$/, error: 'expected origins such as https://line.example.com' })))
  .transform((urls) => urls.map((url) => new URL(url).origin));

/** Every setting of the service, by its environment variable. Each may instead be read from the file named by NAME_FILE. */
const variables = z.object({
  KEYROOM_DATA_DIR: z.string().default('.keyroom'),
  KEYROOM_HOST: z.string().default('127.0.0.1'),
  KEYROOM_PORT: whole(0, 65_535).default(8420),
  DATABASE_URL: z
    .string()
    .regex(/^postgres(ql)?:\/\//, 'expected postgres://USER:PASSWORD@HOST:PORT/DATABASE')
    .optional(),
  KEYROOM_DATABASE_POOL: whole(4, 200).default(10),
  KEYROOM_MASTER_KEY: z
    .string()
    .regex(/^[0-9A-Fa-f]{64}$/, 'expected 64 hex digits')
    .optional(),
  KEYROOM_PKCS11_MODULE: optional,
  KEYROOM_PKCS11_TOKEN: optional,
  KEYROOM_PKCS11_PIN: optional,
  KEYROOM_PKCS11_INIT: optional,
  KEYROOM_PKCS11_SESSIONS: whole(1, 64).default(4),
  KEYROOM_PKCS11_TIMEOUT: whole(1, 300).default(10),
  KEYROOM_TLS_CERT: z.string().includes('BEGIN CERTIFICATE', { error: 'expected a PEM certificate' }).optional(),
  KEYROOM_TLS_KEY: z.string().includes('PRIVATE KEY', { error: 'expected a PEM private key' }).optional(),
  KEYROOM_PROXY_FROM: networks,
  KEYROOM_LOGIN_MINUTES: whole(1, 1440).default(480),
  KEYROOM_OIDC_ISSUER: issuerUrl.optional(),
  KEYROOM_OIDC_CLIENT_ID: optional,
  KEYROOM_OIDC_CLIENT_SECRET: optional,
  KEYROOM_OIDC_CONSOLE_URL: consoleOrigin.optional(),
  KEYROOM_OIDC_NAME: z.string().max(24, 'expected at most 24 characters').default('single sign-on'),
  KEYROOM_OIDC_CA: z.string().includes('BEGIN CERTIFICATE', { error: 'expected a PEM certificate' }).optional(),
  KEYROOM_OIDC_TIMEOUT: whole(1, 60).default(10),
  KEYROOM_OIDC_MAX_AGE: maxAge,
  KEYROOM_OIDC_CODE_ROLES: codeRoles,
  KEYROOM_DECRYPT_QUEUE: whole(1000, 1_000_000).default(10_000),
  KEYROOM_ALERT_DEVICE_FAILURES: whole(1, 1_000_000).default(5),
  KEYROOM_ALERT_TOKEN_FAILURES: whole(1, 1_000_000).default(20),
  KEYROOM_ALERT_MINUTES: whole(1, 10_080).default(10),
  KEYROOM_WEBHOOK_ALLOW: origins,
  KEYROOM_REPORT_FONTS: fontFiles,
  KEYROOM_LOG_LEVEL: z.enum(['silent', 'error', 'warn', 'info', 'debug']).default('info'),
});

export const settingNames = Object.keys(variables.shape);

const givenTogether = [
  ['KEYROOM_PKCS11_MODULE', 'KEYROOM_PKCS11_TOKEN', 'KEYROOM_PKCS11_PIN'],
  ['KEYROOM_TLS_CERT', 'KEYROOM_TLS_KEY'],
  ['KEYROOM_OIDC_ISSUER', 'KEYROOM_OIDC_CLIENT_ID', 'KEYROOM_OIDC_CLIENT_SECRET', 'KEYROOM_OIDC_CONSOLE_URL'],
] as const;

export interface Pkcs11Settings {
  module: string;
  token: string;
  pin: string;
  /** Passed to C_Initialize, for a module such as NSS's that is configured there. */
  init: string | undefined;
  sessions: number;
  /** For one call, in milliseconds. */
  timeout: number;
  /** Where a refused PIN is remembered. */
  folder: string;
}

/** A class, so that it can be injected. */
export abstract class Settings {
  abstract dataDir: string;
  abstract host: string;
  abstract port: number;
  abstract databaseUrl: string | undefined;
  abstract databasePool: number;
  /** For a test installation whose replicas do not share a data folder. */
  abstract masterKey: string | undefined;
  abstract pkcs11: Pkcs11Settings | undefined;
  abstract tls: { cert: string; key: string } | undefined;
  /** The load balancers whose connections begin with a PROXY header. */
  abstract proxyFrom: Network[];
  abstract loginMinutes: number;
  abstract signOn: SignOnSettings | undefined;
  abstract decryptQueue: number;
  /** How many signs within how many minutes raise an alert. One is enough for a kind that is not listed. */
  abstract alerts: { minutes: number; thresholds: Partial<Record<AlertKind, number>> };
  abstract webhookOrigins: string[];
  abstract reportFonts: FontFile[];
  abstract logLevel: string;
}

type Environment = Record<string, string | undefined>;

export function loadSettings(
  environment: Environment,
  overrides: Partial<Pick<Settings, 'dataDir' | 'host' | 'port'>> = {},
): Settings {
  const parsed = variables.safeParse(Object.fromEntries(settingNames.map((name) => [name, read(environment, name)])));
  if (!parsed.success) {
    throw wrong(parsed.error.issues.map((issue) => `${String(issue.path[0])}: ${issue.message}`).join('; '));
  }
  const set = parsed.data;
  for (const names of givenTogether) {
    const missing = names.filter((name) => set[name] === undefined);
    if (missing.length > 0 && missing.length < names.length) {
      throw wrong(`${missing.join(' and ')}: missing, as ${names.join(', ')} go together`);
    }
  }
  const { KEYROOM_PKCS11_MODULE: module, KEYROOM_PKCS11_TOKEN: token, KEYROOM_PKCS11_PIN: pin } = set;
  const { KEYROOM_TLS_CERT: cert, KEYROOM_TLS_KEY: key } = set;
  const dataDir = resolve(overrides.dataDir ?? set.KEYROOM_DATA_DIR);
  const tokenUse = {
    init: set.KEYROOM_PKCS11_INIT,
    sessions: set.KEYROOM_PKCS11_SESSIONS,
    timeout: set.KEYROOM_PKCS11_TIMEOUT * 1000,
    folder: dataDir,
  };
  return {
    dataDir,
    host: overrides.host ?? set.KEYROOM_HOST,
    port: overrides.port ?? set.KEYROOM_PORT,
    databaseUrl: set.DATABASE_URL,
    databasePool: set.KEYROOM_DATABASE_POOL,
    masterKey: set.KEYROOM_MASTER_KEY,
    pkcs11: module && token && pin ? { module, token, pin, ...tokenUse } : undefined,
    tls: cert && key ? { cert, key } : undefined,
    proxyFrom: set.KEYROOM_PROXY_FROM,
    loginMinutes: set.KEYROOM_LOGIN_MINUTES,
    signOn: signOnOf(set),
    decryptQueue: set.KEYROOM_DECRYPT_QUEUE,
    alerts: {
      minutes: set.KEYROOM_ALERT_MINUTES,
      thresholds: {
        'device-failures': set.KEYROOM_ALERT_DEVICE_FAILURES,
        'token-failures': set.KEYROOM_ALERT_TOKEN_FAILURES,
      },
    },
    webhookOrigins: set.KEYROOM_WEBHOOK_ALLOW,
    reportFonts: set.KEYROOM_REPORT_FONTS,
    logLevel: set.KEYROOM_LOG_LEVEL,
  };
}

function signOnOf(set: z.output<typeof variables>): SignOnSettings | undefined {
  const { KEYROOM_OIDC_ISSUER: issuer, KEYROOM_OIDC_CONSOLE_URL: consoleUrl } = set;
  const { KEYROOM_OIDC_CLIENT_ID: clientId, KEYROOM_OIDC_CLIENT_SECRET: clientSecret } = set;
  if (!issuer || !consoleUrl || !clientId || !clientSecret) return undefined;
  return {
    issuer,
    clientId,
    clientSecret,
    consoleUrl,
    name: set.KEYROOM_OIDC_NAME,
    ca: set.KEYROOM_OIDC_CA,
    timeout: set.KEYROOM_OIDC_TIMEOUT,
    maxAge: set.KEYROOM_OIDC_MAX_AGE,
    codeRoles: set.KEYROOM_OIDC_CODE_ROLES,
  };
}

function read(environment: Environment, name: string): string | undefined {
  const path = environment[`${name}_FILE`];
  if (!path) return environment[name] || undefined;
  if (environment[name]) throw wrong(`${name}: give it or ${name}_FILE, not both`);
  let content: string;
  try {
    content = readFileSync(path, 'utf8').trim();
  } catch (error) {
    throw wrong(`${name}_FILE: cannot read ${path} (${(error as NodeJS.ErrnoException).code})`);
  }
  if (!content) throw wrong(`${name}_FILE: ${path} is empty`);
  return content;
}

const wrong = (what: string) => invalid('invalid_setting', `Wrong setting ${what}.`);
