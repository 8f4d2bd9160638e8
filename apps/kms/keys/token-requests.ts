import type { TokenIdentity } from '../custody/pkcs11/token.js';
import { conflict } from '../problem.js';

export const describeToken = ({ label, maker, model, serial }: TokenIdentity) =>
  `the token "${label}" (${maker}, ${model}, serial ${serial})`;

/** The replica that takes an approval need not be the one that took the request. */
export function requireSameToken(asked: TokenIdentity, found: TokenIdentity): void {
  if (describeToken(asked) === describeToken(found)) return;
  throw conflict('content_changed', `This replica has ${describeToken(found)}, which is not the one in the request.`);
}
