import { algorithmOf, type ExchangeKeySpec } from '../exchange-keys.js';
import type { Rehearsal } from './check.js';
import { TokenExchange } from './exchange.js';

/** One size of RSA key stands for all, as some tokens take minutes to make a larger one. */
const specs: ExchangeKeySpec[] = [
  ...[256, 384, 521].map((bits) => ({ type: 'exchange-ec' as const, bits })),
  { type: 'exchange-rsa', bits: 2048 },
];

/** `TokenExchange` proves each new key against its public half. */
export const exchangeRehearsals = specs.map((spec): Rehearsal => ({
  operation: `make an exchange key for ${algorithmOf(spec)}, and ${spec.type === 'exchange-ec' ? 'use ECDH' : 'sign and decrypt'}`,
  types: [spec.type],
  run: async (backend, keep) =>
    keep((await new TokenExchange(backend).generate('rehearsal', spec)).reference).length > 0,
}));
