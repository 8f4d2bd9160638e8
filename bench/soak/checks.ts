/** Each check returns what it found wrong. */
import { isDeepStrictEqual } from 'node:util';
import type { AuditEvent, Batch, BatchLine, Decryption, DeviceDetail, KeyroomClient } from '#api';
import { checkValue, deriveInitialKey, toHex } from '#dukpt';
import { verifyExport } from '#kms/audit/verifier';
import type { ReaderState, SimulatedReader } from '#simulator';
import { bdks } from '../rig/installation.js';
import type { Race } from './races.js';
import type { Receiver } from './receiver.js';

const fromHex = (hex: string) => Buffer.from(hex, 'hex');
const faultUnless = (holds: boolean, fault: string) => (holds ? [] : [fault]);

export function provisioned(readers: SimulatedReader[], devices: Map<string, DeviceDetail>): string[] {
  return readers.flatMap(({ state: { serial } }) => {
    const device = devices.get(serial);
    return faultUnless(device?.state === 'provisioned', `${serial} is ${device?.state}: ${device?.reason}`);
  });
}

/** Each slot holds the key that its BDK gives, and the record has just that one as proven, with its check value. */
export function keysOnRecord(readers: SimulatedReader[], devices: Map<string, DeviceDetail>): string[] {
  return readers.flatMap(({ state: { serial, slots } }) =>
    Object.entries(bdks).flatMap(([key, bdk], at) => {
      const { initialKey, initialKsn = '' } = slots[at] ?? {};
      if (initialKey !== toHex(deriveInitialKey(bdk, fromHex(initialKsn)))) {
        return [`${serial}: slot ${at + 1} does not hold the key from ${key}`];
      }
      const held = { key, initialKsn, kcv: checkValue(fromHex(initialKey), 'tdes'), state: 'proven' };
      const recorded = devices
        .get(serial)
        ?.slots.filter(({ slot, state }) => slot === at + 1 && state !== 'void')
        .map(({ key, initialKsn, kcv, state }) => ({ key, initialKsn, kcv, state }));
      return faultUnless(
        isDeepStrictEqual(recorded, [held]),
        `${serial}: slot ${at + 1} is ${JSON.stringify(recorded)}`,
      );
    }),
  );
}

/** The configuration that a profile gives every reader, without the serial number. */
function configuration(state: ReaderState): Record<string, string> {
  const { hostKey, output, rollover, slot, wallet, terminal, applications, caKeys, caKeySet, settings, isis } = state;
  const parts = { hostKey, output, rollover, slot, wallet, applications, caKeys, caKeySet, settings, isis };
  const serial = toHex(Buffer.from(state.serial));
  const tags = Object.entries(terminal).map(([tag, value]) => `${tag} ${value.replace(serial, 'serial')}`);
  const entries = Object.entries({ ...parts, terminal: tags.sort() });
  return Object.fromEntries(entries.map(([part, value]) => [part, JSON.stringify(value)]));
}

export function configuredLike(model: ReaderState, readers: SimulatedReader[]): string[] {
  const wanted = configuration(model);
  return readers.flatMap(({ state }) =>
    Object.entries(configuration(state)).flatMap(([part, is]) =>
      faultUnless(is === wanted[part], `${state.serial} differs in its ${part}`),
    ),
  );
}

/** Checks the readers' own keys, and every key release in the audit trail. */
export function noKeyTwice(readers: SimulatedReader[], events: AuditEvent[]): string[] {
  const faults: string[] = [];
  const holders = new Map<string, string>();
  const hold = (key: string, holder: string) => {
    if ((holders.get(key) ?? holder) !== holder) faults.push(`${holder} has the key of ${holders.get(key)}`);
    holders.set(key, holder);
  };
  for (const [index, { state }] of readers.entries()) {
    for (const [at, { initialKey, loads }] of state.slots.entries()) {
      if (initialKey && loads > 0) hold(initialKey, `${state.serial} (reader ${index}) slot ${at + 1}`);
    }
  }
  const proven = new Set<string>();
  for (const { kind, key, device, detail } of events) {
    const slot = `${device} slot ${String(detail.slot)}`;
    if (kind === 'device.key-proven') proven.add(slot);
    if (kind !== 'device.key-issued') continue;
    hold(`${key} ${String(detail.initialKsn)}`, slot);
    if (proven.has(slot)) faults.push(`${slot} was sent a key after it had proven one`);
  }
  return faults;
}

export async function trailVerifies(staff: KeyroomClient): Promise<string[]> {
  const { publicKey } = await staff.call('getAuditKey', {});
  const { body } = await staff.open('exportAudit', {});
  const offline = body && (await verifyExport(body, publicKey));
  const live = await staff.call('verifyAudit', {});
  return [offline, live].flatMap((result) => faultUnless(result?.ok === true, JSON.stringify(result?.firstBad)));
}

export function releasesRecorded(released: Decryption[], events: AuditEvent[]): string[] {
  const recorded = new Set(events.filter(({ kind }) => kind === 'card.decrypted').map(({ detail }) => detail.ksn));
  return released.flatMap(({ ksn }) => faultUnless(recorded.has(ksn), `${ksn} was released with no event`));
}

export function reconciles({ totals }: Batch, lines: BatchLine[], expected: Map<string, BatchLine['state']>): string[] {
  const count = (state: BatchLine['state']) => [...expected.values()].filter((each) => each === state).length;
  const [provisioned, neverSeen, unlisted] = [count('provisioned'), count('never-seen'), count('unlisted')];
  const sums = { listed: provisioned + neverSeen, provisioned, failed: 0, unfinished: 0, neverSeen, unlisted };
  return [
    ...faultUnless(isDeepStrictEqual(totals, sums), `the totals are ${JSON.stringify(totals)}`),
    ...faultUnless(lines.length === expected.size, `there are ${lines.length} lines`),
    ...lines.flatMap(({ serial, state, code }) =>
      faultUnless(expected.get(serial) === state, `${serial} ${state} ${code}`),
    ),
  ];
}

export function untouched(strangers: SimulatedReader[], before: ReaderState[]): string[] {
  return strangers.flatMap(({ state }, at) =>
    faultUnless(isDeepStrictEqual(state, before[at]), `${state.serial} has changed`),
  );
}

export function oneWinner(races: Race[]): string[] {
  return races.flatMap(({ over, entrants }) => {
    const outcomes = entrants.map(({ result }) => result?.outcome).sort();
    const keyed = entrants.filter(({ reader }) => reader.state.slots.some(({ loads }) => loads > 0));
    const sound = isDeepStrictEqual(outcomes, ['provisioned', 'refused']) && keyed.length === 1;
    return faultUnless(
      sound,
      `${over}: ${entrants.map(({ result }) => result?.code).join(', ')}; ${keyed.length} keyed`,
    );
  });
}

/** The receiver has one message for each announced event on the trail, and no other. */
export function webhooksArrived({ messages, badSignatures }: Receiver, events: AuditEvent[]): string[] {
  const announced = /^(device\.(provisioned|failed)|batch\.(approved|closed))$/;
  const owed = new Map<string, number>();
  const add = (message: string, count: number) => owed.set(message, (owed.get(message) ?? 0) + count);
  for (const { kind, device, batch } of events) if (announced.test(kind)) add(`${kind} ${device ?? batch}`, 1);
  for (const message of messages.values()) add(message, -1);
  return [
    ...faultUnless(badSignatures === 0, `${badSignatures} had a wrong signature`),
    ...[...owed].flatMap(([message, count]) =>
      faultUnless(count === 0, `${message}: ${count > 0 ? 'missing' : 'extra'}`),
    ),
  ];
}
