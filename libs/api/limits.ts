const KiB = 1024;
const MiB = 1024 * KiB;

/** Sizes are in bytes. */
export const limits = {
  swipe: 16 * KiB,
  decryptItems: 1000,
  body: 4 * MiB,
  manifest: 32 * MiB,
  file: MiB,
  page: 500,
  movedReaders: 10_000,
} as const;
