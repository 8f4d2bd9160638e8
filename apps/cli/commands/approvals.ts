import { command, group, type Values } from '../command.js';
import { call } from '../connection/connect.js';
import { listing, listOptions } from '../connection/listing.js';
import { Failure } from '../io/failure.js';
import { when } from '../io/layout.js';
import { note, wantsJson, type Outcome } from '../io/output.js';
import { confirm } from '../io/prompts.js';
import { choice, flag, reason, text } from '../options.js';
import { describeApproval, describeResult, saveResult } from '../views/approval.js';
import { describeList } from '../views/batch-list.js';

const notes = 'The ID may be the short name, such as 12-kilo-tango.';

const all = flag("print a batch's whole list, however long");

export const approveOptions = {
  digest: text('hex', 'approve only if the request has this digest'),
  yes: flag('do not ask for confirmation'),
  all,
};

/** Shows the request, and sends its digest with the approval so that only what was shown is approved. */
export async function review(id: string, { digest, yes, all }: Values<typeof approveOptions>): Promise<Outcome> {
  const request = await call('getApproval', { id });
  if (digest !== undefined && digest.toUpperCase() !== request.digest.toUpperCase()) {
    throw new Failure('digest_mismatch', `This request's digest is ${request.digest}. Nothing was approved.`);
  }
  if (request.state === 'pending') {
    note([describeApproval(request), await describeList(request, all), '']);
    await confirm('Approve exactly this?', yes);
  }
  const approved = await call('approve', { id: request.id, digest: request.digest });
  return { json: approved, text: [`Approved: ${approved.summary}`, describeResult(approved)] };
}

export const approval = group({
  list: command({
    summary: 'List requests, newest first',
    options: { state: choice('state', 'only those', ['pending', 'approved', 'rejected', 'expired']), ...listOptions },
    run: ({ state, ...listLimit }) =>
      listing(listLimit, (paging) => call('listApprovals', { state, ...paging }), 'No requests.', {
        name: (row) => row.shortName,
        state: (row) => row.state,
        'asked by': (row) => row.requestedBy,
        asked: (row) => when(row.requestedAt),
        request: (row) => row.summary,
      }),
  }),

  show: command({
    summary: 'Show exactly what a request will change, and its result if it is yours',
    args: '<id>',
    notes,
    options: { out: text('file', 'write its key block or certificate here'), all },
    async run({ id, out, all }) {
      const json = await call('getApproval', { id });
      const result = out === undefined ? describeResult(json) : await saveResult(json, out);
      const list = wantsJson() ? undefined : await describeList(json, all);
      return { json, text: [describeApproval(json), list, json.result && '', result] };
    },
  }),

  approve: command({
    summary: "Approve another person's request",
    args: '<id>',
    notes,
    options: approveOptions,
    run: ({ id, ...options }) => review(id, options),
  }),

  reject: command({
    summary: 'Reject a request, or withdraw your own',
    args: '<id>',
    notes,
    options: { reason },
    async run(input) {
      const json = await call('reject', input);
      return { json, text: `Rejected: ${json.summary}` };
    },
  }),
});
