import { closeSync, openSync, readSync } from 'node:fs';
import { resolve } from 'node:path';
import { z } from 'zod';

export interface FontFile {
  path: string;
  /** The PostScript name of one font in a collection. */
  face?: string;
}

/** The first four bytes of a TrueType or OpenType font, and of a collection of them. */
const single = ['\0\x01\0\0', 'true', 'OTTO'];
const collection = 'ttcf';

function faultOf({ path, face }: FontFile): string | undefined {
  const start = Buffer.alloc(4);
  try {
    const file = openSync(path, 'r');
    try {
      readSync(file, start);
    } finally {
      closeSync(file);
    }
  } catch (error) {
    return `cannot be read (${(error as NodeJS.ErrnoException).code})`;
  }
  const tag = start.toString('latin1');
  if (tag === collection) return face ? undefined : 'is a collection, so add # and the PostScript name of one face';
  if (!single.includes(tag)) return 'is not a TrueType or OpenType file';
  return face && 'is not a collection, so leave out the # and what follows';
}

/** A list of `PATH` or `PATH#FACE`, apart by commas. */
export const fontFiles = z
  .string()
  .default('')
  .transform((list, context) =>
    list
      .split(',')
      .map((entry) => entry.trim())
      .filter(Boolean)
      .map((entry, at): FontFile => {
        const [, path = entry, face] = /^(.+)#([\w-]+)$/.exec(entry) ?? [];
        const font = { path: resolve(path), face };
        const fault = faultOf(font);
        if (fault) context.addIssue(`font ${at + 1} ${fault}`);
        return font;
      }),
  );
