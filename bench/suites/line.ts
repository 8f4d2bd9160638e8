import { findSoftHsm } from '#kms/custody/pkcs11/softhsm';
import { atMost, median, rounded, type Figure } from '../figure.js';
import { Installation, openBatch, seedInstallation } from '../rig/installation.js';
import { provision } from '../rig/provision.js';
import { note } from '../rig/script.js';

const ports = 32;
const baudRate = 9600;

/** Several trays of 32 readers, one after another, through a new service. */
async function trays(custody: 'software' | 'pkcs11', count: number, baud?: number) {
  const installation = await Installation.create(custody);
  const replica = await installation.serve();
  await seedInstallation(replica.staff);
  const serials = Array.from({ length: count * ports }, (_, at) => `UIC${String(at).padStart(5, '0')}`);
  await openBatch(replica.staff, 'line', serials);
  const results = [];
  while (serials.length > 0)
    results.push(await provision(installation, replica, 'line', serials.splice(0, ports), baud));
  await replica.program.stop();
  await installation.remove();
  return results;
}

export async function paced(): Promise<Figure[]> {
  const readers = (await trays('software', 3, baudRate)).flat().map(({ first, last }) => {
    const [seconds, bytes] = [(last.ms - first.ms) / 1000, last.bytes - first.bytes];
    const wire = (bytes * 10) / baudRate;
    return { value: seconds / wire, unit: 'x', from: `${rounded(seconds)} s, ${rounded(wire)} s for ${bytes} bytes` };
  });
  const slowest = readers.reduce((a, b) => (b.value > a.value ? b : a));
  const typical = median(readers.slice(ports).map(({ value }) => value));
  return [
    { name: '32 readers at 9600 baud: the slowest, relative to its wire time', ...slowest, target: atMost(1.15) },
    { name: 'The median reader, once the service is warm', value: typical, unit: 'x', from: 'after the first tray' },
  ];
}

export async function unpaced(): Promise<Figure[]> {
  const figures: Figure[] = [];
  for (const custody of ['software', 'pkcs11'] as const) {
    if (custody === 'pkcs11' && !findSoftHsm()) {
      note('  SoftHSM is not installed, so PKCS#11 custody is left out.');
      continue;
    }
    const spans = (await trays(custody, 5)).map(
      (tray) => Math.max(...tray.map(({ last }) => last.ms)) - Math.min(...tray.map(({ first }) => first.ms)),
    );
    const seconds = median(spans) / 1000;
    figures.push({
      name: `Unpaced readers, ${custody === 'software' ? 'software custody' : 'PKCS#11 custody (SoftHSM)'}`,
      value: (ports * 60) / seconds,
      unit: '/min',
      from: `${ports} in ${rounded(seconds)} s`,
    });
  }
  return figures;
}
