import { Database } from '#kms/database/database';
import { until } from './cli.js';
import type { TestKms } from './kms.js';

/** A client that acts as a new operator of this name. */
export async function operator(kms: TestKms, name) {
  const roles = ['operator'];
  const { id, token } = await kms.staff.call('createToken', { name, roles, rateLimit: null });
  await kms.edit('tokens', { id }, { owner: name });
  await kms.service.get(Database).db.insert('users', { name, roles, state: 'active' });
  return kms.client(token);
}

export async function openBatch(kms: TestKms, creator, name, profile, manifest) {
  const file = Buffer.from(manifest);
  const { approval: id } = await creator.call('createBatch', { name, profile, merchant: 'shop', file });
  await kms.staff.call('approve', { id, digest: (await kms.staff.call('getApproval', { id })).digest });
}

export async function settledReport(client, kind, subject, format) {
  const { id } = await client.call('createReport', { kind, subject, format });
  return until(async () => {
    const report = await client.call('getReport', { id });
    return (report.state === 'ready' || report.state === 'failed') && report;
  });
}
