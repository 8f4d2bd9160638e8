import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';

/** An envelope is a format byte, a 12-byte nonce, then AES-256-GCM ciphertext and tag. */
const directFormat = 1;
/** The envelope's key is derived from the master key and the nonce. */
export const derivedFormat = 2;
const tagBytes = 16;

export const newNonce = (): Buffer => randomBytes(12);

export function splitEnvelope(
  envelope: Buffer,
  format = directFormat,
): { nonce: Buffer; ciphertext: Buffer } | undefined {
  if (envelope[0] !== format || envelope.length < 13 + tagBytes) return undefined;
  return { nonce: envelope.subarray(1, 13), ciphertext: envelope.subarray(13) };
}

export function encryptEnvelope(
  key: Buffer,
  context: string,
  clear: Buffer,
  { format, nonce } = { format: directFormat, nonce: newNonce() },
): Buffer {
  const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(Buffer.from(context));
  return Buffer.concat([Buffer.of(format), nonce, cipher.update(clear), cipher.final(), cipher.getAuthTag()]);
}

export function decryptEnvelope(
  key: Buffer,
  context: string,
  envelope: Buffer,
  format = directFormat,
): Buffer | undefined {
  const parts = splitEnvelope(envelope, format);
  if (!parts) return undefined;
  const cipher = createDecipheriv('aes-256-gcm', key, parts.nonce);
  cipher.setAAD(Buffer.from(context)).setAuthTag(parts.ciphertext.subarray(-tagBytes));
  const clear = cipher.update(parts.ciphertext.subarray(0, -tagBytes));
  try {
    cipher.final();
    return clear;
  } catch {
    return undefined;
  }
}

/** Joins secrets with a length before each. Unlike JSON strings, the result can be wiped. */
export function pack(parts: Buffer[]): Buffer {
  return Buffer.concat(parts.flatMap((part) => [Buffer.of(part.length >> 8, part.length & 0xff), part]));
}

export function unpack(packed: Buffer): Buffer[] {
  const parts: Buffer[] = [];
  for (let at = 0; at < packed.length;) {
    const end = at + 2 + packed.readUInt16BE(at);
    parts.push(packed.subarray(at + 2, end));
    at = end;
  }
  return parts;
}
