import { limits } from '#api';
import { command, group, type Values } from '../command.js';
import { call } from '../connection/connect.js';
import { UsageError } from '../io/failure.js';
import { readInput } from '../io/files.js';
import { fields } from '../io/layout.js';
import { choice, integer, required, text } from '../options.js';

const common = {
  ksn: required(text('hex', "the KSN of the reader's request")),
  message: text('hex', 'the bytes that the MAC covers'),
  file: text('file', 'those bytes as they are, in place of --message (-: standard input)'),
  algorithm: choice('name', 'default retail under TDES DUKPT and cmac under AES DUKPT', [
    'retail',
    'cbc',
    'cmac',
    'hmac-sha256',
  ]),
  padding: choice('method', 'the ISO 9797-1 padding of retail and cbc (default: 1)', [1, 2, 3]),
  keyBits: choice('bits', "the AES DUKPT working key's length (default: the BDK's)", [128, 192, 256]),
  key: text('name', 'the BDK, when several serve the KSN'),
};

async function messageOf({ message, file }: Pick<Values<typeof common>, 'message' | 'file'>): Promise<string> {
  if (file === undefined && message !== undefined) return message;
  if (file === undefined || message !== undefined) throw new UsageError('Give one of --message and --file.');
  return (await readInput(file, limits.swipe / 2)).toString('hex');
}

export const mac = group({
  verify: command({
    summary: "Verify the MAC of a reader's request",
    options: { ...common, mac: required(text('hex', 'the MAC, or at least its first 4 bytes')) },
    async run({ message, file, ...rest }) {
      const json = await call('verifyMac', { ...rest, message: await messageOf({ message, file }) });
      return {
        json,
        text: ['The MAC is right.', fields({ Algorithm: json.algorithm, Key: json.key, Device: json.device })],
      };
    },
  }),

  generate: command({
    summary: 'Generate the MAC of a response to a reader',
    options: { ...common, length: integer('in bytes (default: the whole MAC)', 4, 32) },
    async run({ message, file, ...rest }) {
      const json = await call('generateMac', { ...rest, message: await messageOf({ message, file }) });
      return { json, text: fields({ MAC: json.mac, Algorithm: json.algorithm, Key: json.key, Device: json.device }) };
    },
  }),
});
