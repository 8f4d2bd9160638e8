import { stringify } from 'yaml';
import type { Approval } from '#api';
import { explain, Failure } from '../io/failure.js';
import { writeOutput } from '../io/files.js';
import { fields, indent, shellWord, when } from '../io/layout.js';
import type { Lines, Outcome } from '../io/output.js';

export function describeApproval(approval: Approval): Lines {
  return [
    approval.summary,
    '',
    fields({
      Request: approval.shortName,
      ID: approval.id,
      Action: `${approval.action} ${approval.subject}`,
      State: approval.state,
      'Asked by': `${approval.requestedBy}, ${when(approval.requestedAt)}`,
      Expires: approval.state === 'pending' ? when(approval.expiresAt) : undefined,
      'Decided by': approval.decidedBy && `${approval.decidedBy}, ${when(approval.decidedAt)}`,
      Reason: approval.reason,
      Digest: approval.digest,
    }),
    '',
    'What will change:',
    indent(stringify(approval.content, { lineWidth: 0 }).trimEnd().split('\n')),
  ];
}

/** In a test installation one person asks and approves, and gets both halves. */
function partOf(invitation: string, state: Approval['state']): string {
  if (invitation.includes(' ')) return 'Invitation';
  return `${state === 'pending' ? "Requester's" : "Approver's"} half of the invitation`;
}

/** Describes the result of an approved request, and what to do with it. */
export function describeResult({ result = {}, withheld, subject, state }: Approval): Lines {
  const { invitation, code, certificate, ...rest } = result;
  return [
    fields(rest),
    withheld !== undefined && `The result is withheld. ${withheld}`,
    certificate?.trimEnd().split('\n'),
    invitation !== undefined && [
      `${partOf(invitation, state)} for ${subject}, shown once: ${invitation}`,
      `Hand it over yourself. With both halves, they run: keyroom user activate ${shellWord(subject)}`,
    ],
    code !== undefined && [
      `Enrolment code, shown once: ${code}`,
      'Once it is approved, run on the station: keyroom station enrol',
    ],
  ];
}

export const waitingFor = ({ shortName, approverRole }: Approval) =>
  `Waiting for a second person, with the ${approverRole} role: keyroom approval approve ${shortName}`;

/** The outcome of a change that may need a second person. `done` is printed only if it has taken effect. */
export function requested(json: { approval: Approval | null }, done: Lines, warnings?: string[]): Outcome {
  const { approval } = json;
  if (approval?.state !== 'pending') return { json, warnings, text: [done, approval && describeResult(approval)] };
  const collect = /^(key\.export|tls\.)/.test(approval.action);
  return {
    json,
    warnings,
    text: [
      approval.summary,
      describeResult(approval),
      waitingFor(approval),
      collect && `Then collect the result: keyroom approval show ${approval.shortName}`,
    ],
  };
}

/** Writes the key block or certificate that an approved request gave. */
export async function saveResult({ shortName, result, withheld }: Approval, path: string): Promise<Lines> {
  if (withheld !== undefined) throw new Failure('result_withheld', `The result is withheld. ${withheld}`);
  const content = result?.block ?? result?.certificate;
  if (content === undefined) {
    throw new Failure('no_result', 'This request holds no key block or certificate for you, so no file was written.');
  }
  try {
    await writeOutput(path, `${content.trimEnd()}\n`, { secret: result?.block !== undefined });
  } catch (error) {
    const { code, message } = explain(error);
    throw new Failure(code, `${message}\nThe result is kept for a day: keyroom approval show ${shortName} --out FILE`);
  }
  return `Wrote ${path}.`;
}
