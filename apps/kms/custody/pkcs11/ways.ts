import { Problem } from '../../problem.js';
import { TokenError } from './cryptoki.js';
import type { Session } from './session.js';
import { sessionLost } from './token.js';

/** The token did what was asked, and the result is not the known one. */
export class WrongAnswer extends Error {
  constructor() {
    super('a wrong answer');
  }
}

/** The token refused every way of doing something. */
export class Unsupported extends Problem {
  constructor(
    token: string,
    purpose: string,
    readonly causes: string[],
  ) {
    super(409, 'hsm_unsupported', `The token "${token}" cannot ${purpose}. It gave ${causes.join('; ')}.`);
  }
}

/** These say that the token is in trouble, and nothing about what it can do. */
const faults = ['CKR_DEVICE_ERROR', 'CKR_DEVICE_MEMORY', 'CKR_HOST_MEMORY'];

/**
 * Tries each way until one works, starting with the one that worked last. A token's list of mechanisms does not show
 * what its policy forbids, so trying is the only way to know. `purpose` completes "The token cannot ...".
 */
export async function firstWay<T>(session: Session, purpose: string, ways: Record<string, () => Promise<T>>) {
  const { ways: worked, settings } = session.connection;
  const last = worked.get(purpose);
  const causes = new Set<string>();
  let fault: TokenError | undefined;
  for (const [name, way] of Object.entries(ways).sort(([a], [b]) => Number(b === last) - Number(a === last))) {
    try {
      const result = await way();
      worked.set(purpose, name);
      return result;
    } catch (error) {
      if (error instanceof Unsupported) for (const cause of error.causes) causes.add(cause);
      else if (error instanceof WrongAnswer) causes.add(error.message);
      else if (!(error instanceof TokenError) || sessionLost.includes(error.returnCode)) throw error;
      else if (faults.includes(error.returnCode)) fault ??= error;
      else causes.add(error.message);
    }
  }
  throw fault ?? new Unsupported(settings.token, purpose, [...causes]);
}
