import { existsSync } from 'node:fs';
import { checkValue } from '#dukpt';
import { readKeyFile } from '#intake';
import { parseKeyBlockHeader, unwrapKeyBlock, type KeyBlockHeader } from '#keyblock';
import { command, group } from '../command.js';
import { readInput, readText } from '../io/files.js';
import { fields } from '../io/layout.js';
import { text } from '../options.js';

/** The meanings of common header values. Any other value is shown without one. */
const meanings: Record<string, Record<string, string>> = {
  usage: {
    B0: 'base derivation key',
    B1: 'initial DUKPT key',
    D0: 'data encryption',
    K0: 'key encryption',
    K1: 'key block protection',
    P0: 'PIN encryption',
  },
  algorithm: { A: 'AES', D: 'DES', E: 'elliptic curve', H: 'HMAC', R: 'RSA', T: 'TDES' },
  mode: { B: 'encrypt and decrypt', D: 'decrypt only', E: 'encrypt only', N: 'no restriction', X: 'derive keys' },
  exportability: { E: 'exportable under a trusted key', N: 'not exportable', S: 'sensitive, exportable' },
};
const explained = (field: string, value: string) => [value, meanings[field]?.[value]].filter(Boolean).join(', ');

const describe = (header: KeyBlockHeader) => ({
  Version: header.version,
  Length: header.length,
  Usage: explained('usage', header.keyUsage),
  Algorithm: explained('algorithm', header.algorithm),
  'Mode of use': explained('mode', header.modeOfUse),
  'Key version': header.keyVersion,
  Exportability: explained('exportability', header.exportability),
  ...Object.fromEntries(header.optionalBlocks.map(({ id, data }, at) => [`Block ${at + 1}: ${id}`, data])),
});

function checkValueOf(key: Buffer, algorithm: string): string | null {
  if (algorithm === 'A') return checkValue(key, 'aes');
  if (algorithm !== 'T' && algorithm !== 'D') return null;
  return checkValue(key.length === 8 ? Buffer.concat([key, key]) : key, 'tdes');
}

export const keyblock = group({
  inspect: command({
    summary: "Show a key block's header; with its protection key, verify it and show the key's check value",
    args: '<block>',
    options: { kbpkFile: text('file', 'the key block protection key, as hex') },
    notes: 'The block may be given as itself, as a file, or as - for standard input. The key is never shown.',
    async run({ block: given, kbpkFile }) {
      const isFile = existsSync(given) || /^-$|^[./~]|^[\w/-]{1,60}\.[a-z]\w{0,4}$/.test(given);
      const block = isFile ? await readText(given) : given;
      if (kbpkFile === undefined) {
        const header = parseKeyBlockHeader(block);
        const verified = 'no: give --kbpk-file to verify it';
        return { json: { header, verified: false }, text: fields({ ...describe(header), Verified: verified }) };
      }
      const { header, key } = unwrapKeyBlock(block, readKeyFile(await readInput(kbpkFile, 1024 * 1024)));
      const json = { header, verified: true, kcv: checkValueOf(key, header.algorithm), bits: key.length * 8 };
      key.fill(0);
      return { json, text: fields({ ...describe(header), Verified: true, Bits: json.bits, 'Check value': json.kcv }) };
    },
  }),
});
