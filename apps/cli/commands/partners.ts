import { limits, partnerRoles } from '#api';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { listing, listOptions } from '../connection/listing.js';
import { readInput } from '../io/files.js';
import { fields, when } from '../io/layout.js';
import { choice, reason, required, text } from '../options.js';
import { requested } from '../views/approval.js';

export const partner = group({
  list: command({
    summary: 'List partners',
    options: listOptions,
    run: (listLimit) =>
      listing(listLimit, (paging) => call('listPartners', paging), 'No partners. Add one: keyroom partner add --help', {
        name: (row) => row.name,
        key: (row) => row.algorithm,
        role: (row) => row.role,
        state: (row) => row.state,
        expires: (row) => row.expiresAt.slice(0, 10),
        fingerprint: (row) => row.fingerprint,
      }),
  }),

  show: command({
    summary: "Show a partner's certificate",
    args: '<name>',
    async run(input) {
      const json = await call('getPartner', input);
      const text = fields({
        Partner: json.name,
        State: json.state,
        Role: json.role,
        Key: json.algorithm,
        Fingerprint: json.fingerprint,
        Subject: json.subject,
        Issuer: json.issuer,
        Valid: `${when(json.validFrom)} to ${when(json.expiresAt)}`,
        Added: `${when(json.createdAt)} by ${json.createdBy}`,
        'Approved by': json.approvedBy,
      });
      return { json, text };
    },
  }),

  add: command({
    summary: "Pin a partner's certificate",
    args: '<name>',
    options: {
      certificate: required(text('file', 'PEM, DER or base64; it may be self-signed; - for standard input')),
      fingerprint: text('hex', 'refuse the certificate unless it has this SHA-256 fingerprint'),
      role: choice('role', 'whether it may send keys to us, receive ours, or both (the default)', partnerRoles),
    },
    notes: 'Each custodian should confirm the fingerprint with the partner by another channel than the file came by.',
    async run({ certificate, ...rest }) {
      const content = (await readInput(certificate, limits.file)).toString('base64');
      const json = await call('addPartner', { ...rest, certificate: content });
      return requested(json, `Added the partner ${json.name} (${json.algorithm}), fingerprint ${json.fingerprint}.`);
    },
  }),

  remove: command({
    summary: 'Stop trusting a partner, at once',
    args: '<name>',
    options: { reason },
    run: async (input) => ({ json: await call('removePartner', input), text: `Removed the partner ${input.name}.` }),
  }),

  nonce: command({
    summary: 'Issue a nonce for one TR-34 token from a partner',
    args: '<name>',
    async run(input) {
      const json = await call('issueNonce', input);
      return {
        json,
        text: `Give ${json.partner} the nonce ${json.nonce}. It serves once, until ${when(json.expiresAt)}.`,
      };
    },
  }),

  exchanges: command({
    summary: 'List keys sent and received, and nonces, newest first',
    args: '[partner]',
    options: listOptions,
    run: ({ partner, ...listLimit }) =>
      listing(listLimit, (paging) => call('listExchanges', { partner, ...paging }), 'No exchanges.', {
        time: (row) => when(row.completedAt ?? row.createdAt),
        partner: (row) => row.partner,
        direction: (row) => row.direction,
        method: (row) => row.method,
        state: (row) => row.state,
        key: (row) => row.key,
        kcv: (row) => row.kcv,
        nonce: (row) => row.nonce,
      }),
  }),
});
