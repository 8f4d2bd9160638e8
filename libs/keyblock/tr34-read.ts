/** Reads the key token of ASC X9 TR-34, in two steps, so that no private key is used on a token that is not authentic. */
import { createDecipheriv, createHash, randomBytes, timingSafeEqual, verify, type X509Certificate } from 'node:crypto';
import { Malformed, same, type Element } from './der.js';
import { KeyBlockError } from './error.js';
import { readHeader, type KeyBlockHeader } from './header.js';
import { keyLengthsOf } from './key-block.js';
import { readAttributes, readEnvelope, readSignedData } from './tr34-layout.js';
import { checkNonce, CIPHERS, contentFrame, identityOf, MAX_TR34_BYTES, type Tr34Cipher } from './tr34-parts.js';

/** Decrypts with the receiver's private key: RSA-OAEP with SHA-256. Gives undefined if the padding is wrong. */
export type OaepDecrypt = (ciphertext: Buffer) => Buffer | undefined | Promise<Buffer | undefined>;

/** A token whose signature is good. Check its nonce or time, and its header, before you open it. */
export interface VerifiedTr34Token {
  /** Its `version` and `length` mean nothing in TR-34. */
  header: KeyBlockHeader;
  /** A one-pass token has none, and always has `signedAt`. */
  nonce: Buffer | undefined;
  signedAt: Date | undefined;
  cipher: Tr34Cipher;
  /** Gives the key. Every fault in the encrypted part is the same `bad_envelope`. */
  open(decrypt: OaepDecrypt): Promise<Buffer>;
}

/**
 * Checks a key token's form, signature and digest, and that it is from `sender` and for `receiver`. It reads AWS's form,
 * the 2019 edition's as printed and as corrected, Clover's and Futurex's. Whether the certificates are trusted and
 * valid is the caller's to judge.
 */
export function verifyTr34Token(
  token: Buffer,
  parties: { sender: X509Certificate; receiver: X509Certificate },
): VerifiedTr34Token {
  if (token.length > MAX_TR34_BYTES) {
    throw new KeyBlockError('bad_length', 'The TR-34 token is over the limit of 16 KiB.');
  }
  const [sender, receiver] = [identityOf(parties.sender), identityOf(parties.receiver)];
  try {
    const signed = readSignedData(token);
    if (!same(signed.sender, sender)) {
      throw new KeyBlockError('wrong_sender', "The TR-34 token names another signer than the sender's certificate.");
    }
    if (!verify('sha256', signed.message, parties.sender.publicKey, signed.signature)) throw badSignature();
    const { digest, nonce, signedAt, headerText, headerForms } = readAttributes(signed.attributes);
    if (!createHash('sha256').update(signed.envelope).digest().equals(digest)) throw badSignature();

    const envelope = readEnvelope(signed.envelope);
    if (!same(envelope.receiver, receiver)) {
      throw new KeyBlockError(
        'wrong_receiver',
        "The TR-34 token was made for another certificate than the receiver's.",
      );
    }
    const { header, end } = readHeader(headerText);
    if (end !== headerText.length) throw new Malformed('its key block header is longer than its optional blocks');
    const open = async (decrypt: OaepDecrypt) =>
      keyIn(envelope, await decrypt(envelope.encryptedKey), sender, headerForms, header.algorithm);
    return { header, nonce: nonce && checkNonce(nonce), signedAt, cipher: envelope.cipher, open };
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    throw new KeyBlockError('bad_token', `This is not a TR-34 key token that can be read: ${error.message}.`);
  }
}

const badSignature = () =>
  new KeyBlockError('bad_signature', "The TR-34 token's signature is wrong: it was changed, or another key signed it.");

/**
 * The content is never parsed. All of it but the key is known from the signed part, so it is compared with that, which
 * also checks the inner copies of the sender and the header. Its padding is not checked, as AWS's Go sample may add none.
 */
function keyIn(
  { cipher, iv, ciphertext }: ReturnType<typeof readEnvelope>,
  ephemeral: Buffer | undefined,
  sender: Element,
  headerForms: Element[],
  algorithm: string,
): Buffer {
  const { keyBytes, blockBytes } = CIPHERS[cipher];
  // After a failed RSA step the work goes on under a random key, and fails where any other fault does (RFC 3218 2.3.2).
  const substitute = randomBytes(keyBytes);
  const decipher = createDecipheriv(cipher, ephemeral?.length === keyBytes ? ephemeral : substitute, iv);
  const clear = decipher.setAutoPadding(false).update(ciphertext);
  ephemeral?.fill(0);
  let key: Buffer | undefined;
  for (const length of keyLengthsOf(algorithm) ?? Array.from({ length: 32 }, (_, at) => at + 1)) {
    for (const header of headerForms) {
      const { frame, keyAt, versionAt } = contentFrame(sender, length, header);
      if (frame.length > clear.length || clear.length - frame.length > blockBytes) continue;
      clear.copy(frame, keyAt, keyAt, keyAt + length);
      clear.copy(frame, versionAt, versionAt, versionAt + 1);
      if (timingSafeEqual(frame, clear.subarray(0, frame.length))) key = Buffer.alloc(length, frame.subarray(keyAt));
      frame.fill(0);
    }
  }
  clear.fill(0);
  if (key) return key;
  throw new KeyBlockError(
    'bad_envelope',
    'The TR-34 token is authentic, but does not open. Ask its sender for another.',
  );
}
