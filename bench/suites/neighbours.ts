import assert from 'node:assert/strict';
import type { Decryption } from '#api';
import { deriveInitialKey, deriveTransactionKey, parseKsn, tdesEncrypt, toHex, withCounter, workingKey } from '#dukpt';
import { atMost, interleave, rounded, type Figure } from '../figure.js';
import { Fleet } from '../fleet/fleet.js';
import { bdks } from '../rig/installation.js';
import { post, type Load } from '../rig/load.js';
import { batchConnections, batchesOf, connections, p99Of } from './decryption.js';

const merchant = 'quiet';
/** Outside the fleet's KSNs. */
const ksnPrefix = 'FFFF98';
const pan = '4111111111111111';
const rounds = 5;
const floodInRound = 30_000;
const quietInRound = 1000;

let readers = 0;
function quietSwipe(): string {
  const ksn = withCounter(parseKsn(`${ksnPrefix}${(++readers).toString(16).padStart(8, '0')}000000`), 1);
  const key = workingKey(deriveTransactionKey(deriveInitialKey(bdks['test-bdk'], ksn), ksn), 'dataRequest');
  const ciphertext = tdesEncrypt(key, Buffer.from(`;${pan}=3012101?`.padEnd(32, '\0')), { mode: 'cbc' });
  return JSON.stringify({ ksn: toHex(ksn), ciphertext: toHex(ciphertext) });
}

/** One merchant sends a swipe at a time: alone, and then for as long as another sends all that the service will take. */
export async function neighbours(): Promise<Figure[]> {
  const fleet = await Fleet.of('small');
  const loads = await fleet.serving(async ({ url, staff }) => {
    await staff.call('createMerchant', { name: merchant });
    await staff.call('setKeyGrants', { name: 'test-bdk', grants: [{ merchant, ksnPrefix }] });
    const terms = { name: 'till', merchant, reveal: true, rateLimit: 1_000_000 };
    const { token } = await staff.call('createToken', { ...terms, roles: ['merchant'] });

    async function quiet(flood?: (items: object[]) => () => Promise<Load>): Promise<Load> {
      const bodies = Array.from({ length: flood ? 3 * quietInRound : quietInRound }, quietSwipe);
      const begin = flood?.(fleet.swipes(floodInRound).map(({ payload }) => ({ payload })));
      let isOver = false;
      const flooding = begin?.().finally(() => (isOver = true));
      const [load] = await Promise.all([post(`${url}/v1/decrypt`, token, bodies, 1, () => isOver), flooding]);
      const answers = load.answers.slice(0, load.latencies.length).map((answer) => JSON.parse(answer) as Decryption);
      assert(answers.length > 0 && answers.every(({ card, replay }) => card.pan === pan && !replay), 'A wrong answer.');
      return load;
    }
    const sending = (path: string, bodies: string[], count: number) => () =>
      post(url + path, fleet.token, bodies, count);
    const contenders = {
      alone: () => quiet(),
      batches: () => quiet((items) => sending('/v1/decrypt/batch', batchesOf(items), batchConnections)),
      singles: () =>
        quiet((items) =>
          sending(
            '/v1/decrypt',
            items.map((item) => JSON.stringify(item)),
            connections,
          ),
        ),
    };
    await interleave(1, contenders);
    return interleave(rounds, contenders);
  });
  const alone = p99Of(loads.alone);
  const beside = (what: string, of: Load[]): Figure => ({
    name: `A quiet merchant's p99 beside a flood of ${what}, relative to alone`,
    value: p99Of(of) / alone,
    unit: 'x',
    from: `${rounded(p99Of(of))} ms, ${rounded(alone)} ms`,
    target: atMost(5),
  });
  return [beside('batches', loads.batches), beside('single requests', loads.singles)];
}
