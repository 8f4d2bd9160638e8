import { keyBits, keyTypes, limits, type Approval, type KeyGrant } from '#api';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { listing, listOptions } from '../connection/listing.js';
import { Failure, UsageError } from '../io/failure.js';
import { readInput, readText } from '../io/files.js';
import { count, fields, indent, shellWord, table, when } from '../io/layout.js';
import type { Lines, Outcome } from '../io/output.js';
import { fromEnvironment } from '../io/prompts.js';
import { choice, flag, integer, many, reason, required, text } from '../options.js';
import { requested, saveResult } from '../views/approval.js';
import { bulkExportCommands, exportManifest } from './bulk-exports.js';
import {
  certificate,
  exportToPartner,
  importFromPartner,
  partnerExportOptions,
  partnerImportOptions,
  withPartner,
} from './key-exchange.js';
import { lifeCycle, named } from './key-life-cycle.js';
import { ksnCommands } from './ksns.js';
import { range } from './ranges.js';

export const keyOptions = {
  bits: choice('n', 'length of a symmetric key, counting TDES parity bits', [128, 192, 256]),
  exportable: flag('allow it to leave in a key block'),
  cryptoperiodDays: integer('days until it should be replaced', 1, 36_500),
};
const wrapping = {
  kek: required(text('name', 'the key-encrypting key')),
  blockVersion: choice('version', 'default B under a TDES key and D under an AES key', ['B', 'D']),
  out: text('file', 'write the key block here'),
};

const grantTable = (grants: KeyGrant[]): Lines =>
  grants.length > 0 &&
  indent(
    table(grants, {
      merchant: (grant) => grant.merchant,
      'KSN prefix': (grant) => grant.ksnPrefix || 'any',
      variants: (grant) => grant.variants,
      'opaque PIN tags': (grant) => (grant.opaquePinTags ? 'allowed' : undefined),
      MACs: (grant) => grant.macs,
      "message's MAC": (grant) => (grant.requireMac ? 'required' : undefined),
    }),
  );

async function exported(json: { approval: Approval }, out: string | undefined): Promise<Outcome> {
  const outcome = requested(json, 'Exported.');
  if (out === undefined) return outcome;
  if (json.approval.state === 'pending') {
    return { json, text: [outcome.text, `  (add --out ${shellWord(out)} to write the file)`] };
  }
  const sharedInfo = json.approval.result?.sharedInfo;
  return {
    json,
    text: [await saveResult(json.approval, out), sharedInfo !== undefined && `Shared information: ${sharedInfo}`],
  };
}

async function changeGrants(name: string, grants: Partial<KeyGrant>[]): Promise<Outcome> {
  const json = await call('setKeyGrants', { name, grants: grants as KeyGrant[] });
  return requested(
    json,
    [`${name} now has ${count(json.grants.length, 'grant')}.`, grantTable(json.grants)],
    json.warnings,
  );
}

const importKey = command({
  summary: "Import a key from a TR-31 key block or a TR-34 token, or in clear (test only, or a factory's host key)",
  args: '<name>',
  options: {
    type: choice('type', 'what the key is for', keyTypes),
    file: text(
      'file',
      'a clear key as hex; a host key as PEM, PKCS#12 or JSON; an exchange key as PEM; - for standard input',
    ),
    passphraseFile: text('file', 'the passphrase of an encrypted PEM or PKCS#12 file; or set KEYROOM_PASSPHRASE'),
    certificate: text('file', "an exchange key's certificate (default: a new one)"),
    keyBlock: text('file', 'a TR-31 key block; - for standard input'),
    kek: text('name', 'the key that protects the key block'),
    kcv: text('hex', 'refuse the key unless it has this check value'),
    exportable: keyOptions.exportable,
    cryptoperiodDays: keyOptions.cryptoperiodDays,
    ...partnerImportOptions,
  },
  async run(input) {
    const { name, type, kcv, cryptoperiodDays, file, passphraseFile, keyBlock, kek, exportable } = input;
    const rest = { name, kcv, cryptoperiodDays };
    let json;
    if (withPartner(input)) {
      json = await importFromPartner(input);
    } else if (file !== undefined && type !== undefined && (keyBlock ?? kek) === undefined) {
      const content = (await readInput(file, limits.file)).toString('base64');
      const passphrase = await (passphraseFile ? readText(passphraseFile) : fromEnvironment('KEYROOM_PASSPHRASE'));
      const certificate = input.certificate && (await readInput(input.certificate, limits.file)).toString('base64');
      json = await call('importKey', { ...rest, type, exportable, passphrase, certificate, file: content });
    } else if (keyBlock !== undefined && kek !== undefined && (file ?? input.certificate) === undefined) {
      if (exportable) throw new UsageError("A key block's own header says whether it is exportable.");
      json = await call('importKeyBlock', { ...rest, type, kek, block: await readText(keyBlock) });
    } else {
      throw new UsageError(
        'Give --type and --file for a clear key, or --key-block and --kek for a key block. ' +
          'For a key from a partner, give --ecdh or --tr34.',
      );
    }
    return requested(json, `Imported ${named(json)}.`, json.warnings);
  },
});

export const key = group({
  list: command({
    summary: 'List keys',
    options: listOptions,
    run: (listLimit) =>
      listing(listLimit, (paging) => call('listKeys', paging), 'No keys. Make one: keyroom key generate --help', {
        name: (row) => row.name,
        type: (row) => row.type,
        bits: (row) => row.bits,
        kcv: (row) => row.kcv,
        state: (row) => row.state,
        expires: (row) => row.expiresAt?.slice(0, 10),
        warnings: (row) => row.warnings.length || undefined,
      }),
  }),

  show: command({
    summary: "Show a key's record",
    args: '<name>',
    async run(input) {
      const json = await call('getKey', input);
      const record = fields({
        Key: json.name,
        Type: `${json.type}, ${json.bits} bits${json.acceptOnly ? ', for acceptHostKeys only' : ''}`,
        'Check value': json.kcv,
        State: json.state,
        Origin: json.origin,
        Exportable: json.exportable,
        'Key block usage': json.header && `${json.header.keyUsage}, key version ${json.header.keyVersion}`,
        'Optional blocks': json.header?.optionalBlocks.map(({ id, data }) => `${id} ${data}`),
        Created: `${when(json.createdAt)} by ${json.createdBy}`,
        'Approved by': json.approvedBy,
        Expires: when(json.expiresAt),
        'Assigned to': json.assignedTo,
        'To be destroyed': when(json.destroyAt),
      });
      return {
        json,
        warnings: json.warnings,
        text: [record, json.grants.length > 0 && 'Grants', grantTable(json.grants)],
      };
    },
  }),

  generate: command({
    summary: 'Generate a key inside custody',
    args: '<name>',
    options: {
      type: required(choice('type', 'what the key is for', keyTypes)),
      ...keyOptions,
      bits: choice('n', "a symmetric key's length, counting TDES parity bits, or an exchange key's size", keyBits),
    },
    async run(input) {
      const json = await call('generateKey', input);
      return requested(json, `Generated ${named(json)}.`, json.warnings);
    },
  }),

  import: importKey,

  export: command({
    summary: 'Export a key as a TR-31 key block or a TR-34 token',
    args: '<name>',
    options: { ...wrapping, kek: text('name', 'the key-encrypting key'), ...partnerExportOptions },
    async run(input) {
      const { name, kek, blockVersion: version, out } = input;
      if (withPartner(input)) return exported(await exportToPartner(input), out);
      if (kek === undefined) throw new UsageError('Give --kek, or --ecdh or --tr34 to send the key to a partner.');
      return exported(await call('exportKey', { name, kek, version }), out);
    },
  }),

  certificate,

  'export-initial': command({
    summary: "Export one device's initial key from a BDK, or those of a list of terminals, once",
    args: '<name>',
    options: {
      ksn: text('hex', "the device's initial KSN"),
      device: text('serial', 'the device that will hold it'),
      manifest: text('file', "instead of --ksn and --device: terminals that get KSNs from the BDK's ranges"),
      merchant: required(text('name', "the device's merchant")),
      ...wrapping,
    },
    async run({ ksn, device, manifest, out, blockVersion: version, ...rest }) {
      if (manifest !== undefined && (ksn ?? device ?? version) === undefined) {
        return exportManifest({ ...rest, manifest, out });
      }
      if (manifest !== undefined || ksn === undefined || device === undefined) {
        throw new UsageError('Give --ksn and --device, or else --manifest, which takes no --block-version.');
      }
      return exported(await call('exportInitialKey', { ...rest, ksn, device, version }), out);
    },
  }),

  ...bulkExportCommands,
  range,

  grant: command({
    summary: 'Let a merchant use a key for readers that were keyed elsewhere, or for re-encryption',
    args: '<name>',
    options: {
      merchant: required(text('name', 'the merchant')),
      ksnPrefix: text('hex', 'only KSNs that start like this (default: any)'),
      variant: many(choice('variant', 'the key variant (default: data)', ['data', 'pin'])),
      opaquePinTags: flag(
        'also return tags of free content under the PIN variant; PIN blocks can be read through them',
      ),
      mac: many(choice('use', "also verify requests' MACs, or generate responses'", ['verify', 'generate'])),
      requireMac: flag('decrypt only whole MagTek messages that carry a right MAC'),
    },
    async run({ name, merchant, ksnPrefix = '', variant, opaquePinTags, mac, requireMac }) {
      const { grants } = await call('getKey', { name });
      const others = grants.filter((old) => old.merchant !== merchant || old.ksnPrefix !== ksnPrefix.toUpperCase());
      return changeGrants(name, [
        ...others,
        { merchant, ksnPrefix, variants: variant, opaquePinTags: opaquePinTags || undefined, macs: mac, requireMac },
      ]);
    },
  }),

  'revoke-grant': command({
    summary: "Withdraw a merchant's use of a key",
    args: '<name>',
    options: {
      merchant: required(text('name', 'the merchant')),
      ksnPrefix: text('hex', "only the grant for this prefix (default: all the merchant's)"),
    },
    async run({ name, merchant, ksnPrefix }) {
      const { grants } = await call('getKey', { name });
      const kept = grants.filter(
        (old) => old.merchant !== merchant || (ksnPrefix !== undefined && old.ksnPrefix !== ksnPrefix.toUpperCase()),
      );
      if (kept.length === grants.length) {
        throw new Failure('grant_not_found', `${name} has no such grant. See: keyroom key show ${shellWord(name)}`);
      }
      return changeGrants(name, kept);
    },
  }),

  assign: command({
    summary: "Let a BDK key a merchant's devices, where the room's policy asks for that",
    args: '<name>',
    options: { merchant: required(text('name', 'the merchant')) },
    async run(input) {
      const json = await call('assignKey', input);
      return requested(json, `${named(json)} is assigned to ${json.assignedTo.join(', ')}.`);
    },
  }),

  unassign: command({
    summary: "Withdraw a BDK's assignment to a merchant; its devices still decrypt",
    args: '<name>',
    options: { merchant: required(text('name', 'the merchant')), reason },
    async run(input) {
      const json = await call('unassignKey', input);
      return { json, text: `${named(json)} is no longer assigned to ${input.merchant}.` };
    },
  }),

  ...ksnCommands,
  ...lifeCycle,
});
