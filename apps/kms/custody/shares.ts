import { createHash } from 'node:crypto';
import { combine, split } from 'shamir-secret-sharing';
import { parseHex, toHex } from '#dukpt';
import type { ShareDigests } from '../database/entities/installation.entity.js';
import { invalid } from '../problem.js';

const digestOf = (share: Buffer) => toHex(createHash('sha256').update('keyroom share\n').update(share).digest());

export async function splitMasterKey(master: Buffer, count: number, threshold: number): Promise<Buffer[]> {
  if (!Number.isInteger(count) || !Number.isInteger(threshold) || threshold < 2 || threshold > count || count > 16) {
    throw invalid('invalid_shares', 'Choose 2 to 16 shares, and a threshold from 2 up to their number.');
  }
  return (await split(new Uint8Array(master), count, threshold)).map((share) => Buffer.from(share));
}

export async function combineShares(shares: Buffer[]): Promise<Buffer> {
  return Buffer.from((await combine(shares.map((share) => new Uint8Array(share)))).buffer);
}

export const digestShares = (shares: Buffer[], threshold: number): ShareDigests => ({
  threshold,
  digests: shares.map(digestOf),
});

/** Reads a share as it was typed, and says which of the current ones it is, from 1. */
export function identifyShare(text: string, { digests }: ShareDigests): { share: Buffer; number: number } {
  const share = parseHex(text, 'The share');
  const number = digests.indexOf(digestOf(share)) + 1;
  if (number === 0) {
    throw invalid('wrong_share', 'That is not a share of the current master key. Check it for a typing mistake.');
  }
  return { share, number };
}
