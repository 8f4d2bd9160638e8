import type { KeyObject } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { KeyroomClient, type ClientOptions, type Decryption } from '#api';
import { serveTcp, SimulatedReader, testCards, type ReaderLink } from '#simulator';
import { runStation } from '#station';
import { explain } from '../io/failure.js';
import { merchant, profile, type Tokens } from './seed.js';

export interface Access {
  url: string;
  tokens: Tokens;
}

/** Who does what on the line, and with which profile. */
export interface Crew {
  profile: string;
  operator: KeyroomClient;
  approver: KeyroomClient;
  gateway: KeyroomClient;
  station: ClientOptions;
}

/** In a test installation, one token asks and approves. */
export function crewOf({ url, tokens }: Access): Crew {
  const admin = new KeyroomClient({ url, token: tokens.admin });
  const gateway = new KeyroomClient({ url, token: tokens.merchant });
  return { profile, operator: admin, approver: admin, gateway, station: { url, token: tokens.station } };
}

export interface ReaderReport {
  serial: string;
  outcome: string;
  code: string;
  /** Absent unless its swipe decrypted to the card that was swiped. */
  card?: Pick<Decryption, 'ksn'> & { maskedPan: string | null };
  trouble?: string;
}

const cards = [testCards.visa, testCards.mastercard, testCards['visa-contactless']];

/** Their state is kept, as a real reader's is: a second run finds them keyed, and their counters go on. */
export function demoReaders(folder: string, count: number, hostKey: KeyObject): SimulatedReader[] {
  return Array.from({ length: count }, (_, at) => {
    const serial = `DEMO${String(at + 1).padStart(3, '0')}`;
    return new SimulatedReader({ serial, hostKey, stateFile: join(folder, 'readers', `${serial}.json`) });
  });
}

/** Each start has a batch of its own, and ends any that a killed start left behind. */
async function openBatch({ profile, operator, approver }: Crew, serials: string[]): Promise<string> {
  let last = 0;
  for await (const { name, state, approval } of operator.all('listBatches', {})) {
    const number = /^demo-line-(\d{1,9})$/.exec(name)?.[1];
    last = Math.max(last, Number(number ?? 0));
    if (number && state === 'open') await operator.call('closeBatch', { name });
    if (number && state === 'pending' && approval)
      await approver.call('reject', { id: approval, reason: 'Left behind.' });
  }
  const name = `demo-line-${last + 1}`;
  const file = new TextEncoder().encode(['Serial', ...serials].join('\n'));
  let batch = await operator.call('createBatch', { name, profile, merchant, file });
  while (batch.state === 'importing') batch = await sleep(100).then(() => operator.call('getBatch', { name }));
  if (batch.approval !== null) {
    const { id, digest } = await approver.call('getApproval', { id: batch.approval });
    await approver.call('approve', { id, digest });
  }
  return name;
}

async function provision(service: ClientOptions, batch: string, readers: SimulatedReader[], signal: AbortSignal) {
  const links: ReaderLink[] = [];
  try {
    for (const reader of readers) links.push(await serveTcp(reader));
    const ports = links.map(({ address }) => address);
    return (await runStation({ service, station: 'demo', batch, readers: ports, once: true, signal })).readers;
  } finally {
    await Promise.all(links.map((link) => link.close()));
  }
}

async function swipe(gateway: KeyroomClient, reader: SimulatedReader, at: number): Promise<Partial<ReaderReport>> {
  const swiped = cards[at % cards.length];
  try {
    const payload = reader.swipe(swiped).toString('latin1');
    const { card, ksn } = await gateway.call('decrypt', { payload, device: reader.state.serial });
    if (swiped?.track2?.startsWith(`;${card.pan}=`)) return { card: { maskedPan: card.maskedPan, ksn } };
    return { trouble: 'Its swipe decrypted to another card.' };
  } catch (error) {
    return { trouble: explain(error).message };
  }
}

/** Takes the readers through an approved batch on the real station, then swipes a card on each and decrypts it. */
export async function runLine(crew: Crew, readers: SimulatedReader[], signal: AbortSignal): Promise<ReaderReport[]> {
  if (readers.length === 0) return [];
  const serials = readers.map(({ state }) => state.serial);
  let batch: string;
  try {
    batch = await openBatch(crew, serials);
  } catch (error) {
    // Someone may have withdrawn the demo's keys. Keep the service running anyway.
    const { code, message } = explain(error);
    return serials.map((serial) => ({ serial, outcome: 'refused', code, trouble: message }));
  }
  const results = await provision(crew.station, batch, readers, signal);
  await crew.operator.call('closeBatch', { name: batch });

  const reports: ReaderReport[] = [];
  for (const [at, reader] of readers.entries()) {
    const { outcome = 'failed', code = 'no_result', message } = results[at] ?? {};
    const tried = outcome === 'provisioned' ? await swipe(crew.gateway, reader, at) : { trouble: message };
    reports.push({ serial: reader.state.serial, outcome, code, ...tried });
  }
  return reports;
}
