import { Failure } from '../../io/failure.js';
import type { Outcome } from '../../io/output.js';
import { codeOf, secretsIn } from './secrets.js';

/** Stands in for a placeholder's authenticator. It gives the next step's code, as the rehearsal may have used this one's. */
export async function showCode(folder: string, name: string): Promise<Outcome> {
  const staff = (await secretsIn(folder).read())?.staff;
  if (!staff)
    throw new Failure('not_a_rehearsal', `There is no rehearsal in ${folder}. Run: keyroom demo --production`);
  const person = new Map(Object.entries(staff)).get(name);
  if (!person) throw new Failure('unknown_user', `The rehearsal's staff are: ${Object.keys(staff).join(', ')}.`);
  const code = codeOf(person.totpSecret, 1);
  return { json: { name, code }, text: code };
}
