import { armor, Encrypter } from 'age-encryption';
import { invalid } from '../problem.js';

/** Encrypts one line to an age public key, as an armoured file that `age --decrypt` opens. */
export async function encryptTo(recipient: string | undefined, secret: string): Promise<string> {
  if (recipient === undefined) return secret;
  const encrypter = new Encrypter();
  encrypter.addRecipient(recipient);
  return armor.encode(await encrypter.encrypt(`${secret}\n`));
}

/** Each secret needs a key of its own that works. A key is never repeated here: it could be a private one. */
export async function requireRecipients(what: string, recipients: [holder: string, key: string | undefined][]) {
  const seen = new Set<string>();
  for (const [holder, key] of recipients) {
    if (key === undefined) throw invalid('invalid_recipient', `Give an age key for every ${what}: ${holder} has none.`);
    await encryptTo(key, '').catch(() => {
      throw invalid('invalid_recipient', `The key for ${holder} is not an age public key, which starts with age1.`);
    });
    if (seen.has(key.toLowerCase())) {
      throw invalid(
        'invalid_recipient',
        `The key for ${holder} is given twice. Each ${what} goes to a different person.`,
      );
    }
    seen.add(key.toLowerCase());
  }
}
