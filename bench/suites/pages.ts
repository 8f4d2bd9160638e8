import assert from 'node:assert/strict';
import { routes, type Page, type RouteName } from '#api';
import { interleave, median, timed, under, type Figure } from '../figure.js';
import { serialOf } from '../fleet/devices.js';
import { Fleet } from '../fleet/fleet.js';
import { busyDevice, fleetBatch } from '../fleet/seed.js';
import { merchant, type Replica } from '../rig/installation.js';

/** A route, its input, and how many rows the first page must have, where the seeding decides that. */
type Query = [RouteName, Record<string, string>, number?];

const limit = 50;
const busy = serialOf(busyDevice);
const quiet = serialOf(77_777);
const [longAgo, farAhead] = ['2000-01-01T00:00:00Z', '2100-01-01T00:00:00Z'];

const timelines: Query[] = [
  ['getTimeline', { serial: busy }, 3],
  ['getTimeline', { serial: busy, show: 'decryptions' }, limit],
  ['getTimeline', { serial: quiet }, 3],
];

const lists: Query[] = [
  ...(Object.keys(routes) as RouteName[])
    .filter(
      (name) => name.startsWith('list') && !routes[name].path.includes(':') && 'limit' in routes[name].input.shape,
    )
    .map((name): Query => [name, {}]),
  ['listDevices', { search: 'f007777' }, 10],
  ['listDevices', { search: 'f00' }, limit],
  ['listDevices', { search: 'f009' }, limit],
  ['listDevices', { search: 'none' }, 0],
  ['listDevices', { state: 'failed' }, 0],
  ['listDevices', { merchant }, limit],
  ['listDevices', { batch: fleetBatch }, limit],
  ['listDevices', { key: 'test-bdk-2' }, limit],
  ['listDevices', { key: 'test-wallet' }, limit],
  ['listDevices', { key: 'test-factory' }, 0],
  ['listDevices', { key: 'test-host' }, limit],
  ['listDevices', { key: 'spare-bdk' }, 0],
  ['listDevices', { key: 'spare-wallet' }, 0],
  ['listBatchLines', { name: fleetBatch }, limit],
  ['listBatchLines', { name: fleetBatch, state: 'failed' }, 0],
  ['listBatchLines', { name: fleetBatch, state: 'never-seen' }, 0],
];

const searches: Query[] = [
  ['searchAudit', {}, limit],
  ['searchAudit', { device: busy }, limit],
  ['searchAudit', { device: busy, kind: 'device.provisioned' }, 1],
  ['searchAudit', { key: 'test-bdk' }, limit],
  ['searchAudit', { key: 'test-host' }],
  ['searchAudit', { actor: 'operator-a' }, limit],
  ['searchAudit', { batch: fleetBatch }, limit],
  ['searchAudit', { merchant }, limit],
  ['searchAudit', { kind: 'device.provisioned' }, limit],
  ['searchAudit', { kind: 'batch.approved', merchant }, 1],
  ['searchAudit', { from: longAgo, to: farAhead }, limit],
  ['searchAudit', { to: longAgo }, 0],
];

async function slowest({ staff }: Replica, name: string, queries: Query[]): Promise<Figure> {
  const figures: Figure[] = [];
  for (const [route, input, rows] of queries) {
    const query = [route, ...Object.entries(input).map((entry) => entry.join('='))].join(' ');
    const { ms } = await interleave(5, {
      async ms() {
        const [seconds, page] = await timed(() => staff.call(route, { ...input, limit }) as Promise<Page<unknown>>);
        assert.equal(page.items.length, rows ?? page.items.length, `${query} has ${page.items.length} rows.`);
        return seconds * 1000;
      },
    });
    const from = `slowest of ${queries.length}: ${query}`;
    figures.push({ name, value: median(ms), unit: ' ms', from, target: under(50) });
  }
  return figures.reduce((a, b) => (b.value > a.value ? b : a));
}

export async function pages(): Promise<Figure[]> {
  return (await Fleet.of('large')).serving(async (service) => {
    await service.staff.call('generateKey', { name: 'spare-bdk', type: 'bdk-tdes' });
    await service.staff.call('generateKey', { name: 'spare-wallet', type: 'wallet-merchant' });
    return [
      await slowest(service, "A device's timeline in the large fleet", timelines),
      await slowest(service, 'The first page of a list', lists),
      await slowest(service, 'The first page of a search of the trail', searches),
    ];
  });
}
