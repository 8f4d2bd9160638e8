import { readHead, rowsUpTo } from '#kms/audit/reading';
import { eventsOf } from '#kms/audit/stored-rows';
import { Database } from '#kms/database/database';
import { refusal, type TestKms } from './kms.js';

export const foreign = 'Zoë 中文 😀 "\\ \u2028 e\u0301';

/** Puts a batch, a run, three swipes, a quarantine and a refusal on the trail. */
export async function fillTrail(kms: TestKms) {
  const { staff } = kms;
  await staff.call('createMerchant', { name: foreign });
  const file = Buffer.from('serial\nUIC0001\n');
  const { approval: id } = await staff.call('createBatch', {
    name: 'spring',
    profile: 'simple',
    merchant: 'shop',
    file,
  });
  await staff.call('approve', { id, digest: (await staff.call('getApproval', { id })).digest });
  const { reader } = await kms.provisioned('UIC0001', { batch: 'spring' });
  for (let swipes = 0; swipes < 3; swipes++)
    await kms.shop.call('decrypt', { payload: reader.swipe().toString('latin1') });
  await staff.call('setDeviceState', { serial: 'UIC0001', action: 'quarantine', reason: foreign });
  await refusal(kms.shop.call('listKeys', {}));
}

/** The events after one, as they are stored. Unlike an export, reading them adds no event. */
export async function storedEvents({ service }, after = 0) {
  const { db } = service.get(Database);
  const events = [];
  for await (const rows of rowsUpTo(db, await readHead(db), after))
    events.push(...rows.flatMap((row) => eventsOf(row)));
  return events.map((event) => ({ ...event, detail: JSON.parse(event.detail) }));
}
