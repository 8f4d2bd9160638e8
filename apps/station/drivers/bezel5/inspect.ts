import type { ReaderSession } from '#link';
import {
  commands,
  ProtocolError,
  readCode,
  readFirmware,
  readKeyTest,
  readSecurityStatus,
  readSelfTest,
  type Command,
  type Slot,
  type SlotState,
} from '#protocol';
import { StationError } from '../../error.js';
import type { ReaderStatus, SlotReport } from '../driver.js';

async function readSlots(session: ReaderSession<Command>, states: SlotState[], selected: Slot): Promise<SlotReport[]> {
  const reports = states.map((state, at): SlotReport & { slot: Slot } => ({
    slot: at === 0 ? 1 : 2,
    state,
    ksn: null,
  }));
  let selectionChanged = false;
  try {
    for (const report of reports.filter(({ state }) => state === 'active')) {
      if (selectionChanged || report.slot !== selected) {
        selectionChanged = true;
        if (readCode(await session.request(commands.selectSlot(report.slot))) !== 'done') continue;
      }
      const test = readKeyTest(await session.request(commands.keyTest()));
      if (test.ok) report.ksn = test.ksn.toString('hex').toUpperCase();
    }
  } catch (error) {
    // Any other error means that the reader is gone or was swapped, so the selection cannot be restored.
    if (selectionChanged && error instanceof ProtocolError) await session.request(commands.selectSlot(selected));
    throw error;
  }
  if (selectionChanged) await session.request(commands.selectSlot(selected));
  return reports;
}

export async function inspect(session: ReaderSession<Command>): Promise<ReaderStatus> {
  try {
    const firmware = readFirmware(await session.request(commands.firmware()));
    const health = readSelfTest(await session.request(commands.selfTest()));
    const { output, rollover, slot, slots } = readSecurityStatus(await session.request(commands.securityStatus()));
    return { firmware, health, output, rollover, selectedSlot: slot, slots: await readSlots(session, slots, slot) };
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    throw new StationError('reader_garbled', `${error.message} Check that this is a Bezel5 with secure firmware.`);
  }
}
