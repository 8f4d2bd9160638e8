/** What `key import` and `key export` do with a partner, and `key certificate`. */
import { derivedKeys, ecdhHashes, ecdhKdfs, tr34Forms, type RequestOf } from '#api';
import { command, type Values } from '../command.js';
import { call } from '../connection/connect.js';
import { Failure, UsageError } from '../io/failure.js';
import { readInput, readText, writeOutput } from '../io/files.js';
import { fields, when } from '../io/layout.js';
import { choice, flag, text } from '../options.js';

const common = {
  partner: text('name', 'the partner, for ECDH or TR-34'),
  ecdh: text('key', 'use ECDH, with this exchange-ec key'),
  sharedInfo: text('hex', "ECDH's shared information; an export makes its own if none is given"),
  kdf: choice('kdf', "ECDH's key derivation function (default: nist)", ecdhKdfs),
  hash: choice('hash', "that function's hash (default: sha256)", ecdhHashes),
  derive: choice('key', 'the key that it derives (default: the strongest that the curve allows)', derivedKeys),
  with: text('key', 'our exchange-rsa key, for TR-34'),
};

export const partnerImportOptions = {
  ...common,
  tr34: text('file', 'a TR-34 key token, in hex or DER; - for standard input'),
  nonce: text('hex', 'refuse the token unless it holds this nonce'),
};

export const partnerExportOptions = {
  ...common,
  tr34: flag('make a TR-34 key token'),
  nonce: text('hex', "the receiver's nonce for TR-34, of 8 to 16 bytes"),
  form: choice('form', "the token's layout (default: aws)", tr34Forms),
};

type Given = Record<string, unknown>;

const flagOf = (key: string) => `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;

/** Refuses a missing option, and one that belongs to another method, which would otherwise be passed over. */
function only<Input extends Given, Needed extends keyof Input & string>(
  input: Input,
  method: string,
  needed: Needed[],
  optional: string[],
): Input & { [Key in Needed]: NonNullable<Input[Key]> } {
  const missing = needed.filter((key) => input[key] === undefined);
  if (missing.length > 0) throw new UsageError(`${method} needs ${missing.map(flagOf).join(' and ')}.`);
  const allowed = ['name', ...needed, ...optional];
  const stray = Object.keys(input).find((key) => input[key] !== undefined && !allowed.includes(key));
  if (stray) throw new UsageError(`${flagOf(stray)} does not go with ${method}.`);
  return input as Input & { [Key in Needed]: NonNullable<Input[Key]> };
}

/** Whether any of these options is given. Throws unless they then name a method. */
export function withPartner(input: Given): boolean {
  const given = Object.keys(partnerExportOptions).find((key) => input[key] !== undefined);
  if (given === undefined || (input.ecdh ?? input.tr34) !== undefined) return given !== undefined;
  throw new UsageError(`${flagOf(given)} needs --ecdh or --tr34.`);
}

type NewKey = Pick<RequestOf<'importKeyTr34'>, 'name' | 'type' | 'kcv' | 'cryptoperiodDays'>;

export async function importFromPartner(input: Values<typeof partnerImportOptions> & NewKey & { keyBlock?: string }) {
  const { name, type, kcv, cryptoperiodDays, kdf, hash, derive, nonce } = input;
  const [key, general] = [{ name, type, kcv, cryptoperiodDays }, ['type', 'kcv', 'cryptoperiodDays']];
  if (input.ecdh !== undefined) {
    const optional = [...general, 'kdf', 'hash', 'derive'];
    const { ecdh, partner, sharedInfo, keyBlock } = only(
      input,
      'ECDH',
      ['ecdh', 'keyBlock', 'partner', 'sharedInfo'],
      optional,
    );
    const block = await readText(keyBlock);
    return call('importKeyEcdh', { ...key, block, exchangeKey: ecdh, partner, sharedInfo, kdf, hash, derive });
  }
  const { tr34, with: exchangeKey, partner } = only(input, 'TR-34', ['tr34', 'with', 'partner'], [...general, 'nonce']);
  return call('importKeyTr34', { ...key, token: await readToken(tr34), exchangeKey, partner, nonce });
}

async function readToken(path: string): Promise<string> {
  const bytes = await readInput(path, 128 * 1024);
  // A token in DER begins 30 82, which no text does.
  if (bytes[0] === 0x30 && bytes[1] === 0x82) return bytes.toString('hex');
  const { decodeText } = await import('#intake');
  return decodeText(bytes);
}

export function exportToPartner(
  input: Values<typeof partnerExportOptions> & { name: string; blockVersion?: 'B' | 'D' },
) {
  const { name, sharedInfo, kdf, hash, derive, blockVersion: version, form } = input;
  if (input.ecdh !== undefined) {
    const optional = ['out', 'sharedInfo', 'kdf', 'hash', 'derive', 'blockVersion'];
    const { ecdh, partner } = only(input, 'ECDH', ['ecdh', 'partner'], optional);
    return call('exportKeyEcdh', { name, exchangeKey: ecdh, partner, sharedInfo, kdf, hash, derive, version });
  }
  const {
    with: exchangeKey,
    partner,
    nonce,
  } = only(input, 'TR-34', ['tr34', 'with', 'partner', 'nonce'], ['out', 'form']);
  return call('exportKeyTr34', { name, exchangeKey, partner, nonce, form });
}

export const certificate = command({
  summary: "Write an exchange key's certificate, for a partner to pin",
  args: '<name>',
  options: {
    out: text('file', 'write the certificate here, in PEM (default: print it)'),
    caOut: text('file', 'also write the root that issued it, for a partner that wants one'),
  },
  async run({ name, out, caOut }) {
    const json = await call('getKeyCertificate', { name });
    if (caOut !== undefined) {
      if (json.authority === null)
        throw new Failure('no_authority', `${name} was imported with its certificate alone.`);
      await writeOutput(caOut, json.authority);
    }
    if (out === undefined) return { json, text: json.certificate.trimEnd().split('\n') };
    await writeOutput(out, json.certificate);
    const facts = fields({ Fingerprint: json.fingerprint, Expires: when(json.expiresAt) });
    return { json, text: [`Wrote ${caOut === undefined ? out : `${out} and ${caOut}`}.`, facts] };
  },
});
