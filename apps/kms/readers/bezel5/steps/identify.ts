import { initialKsn } from '#dukpt';
import {
  commands,
  readFirmware,
  readKeyTest,
  readSecurityStatus,
  readSelfTest,
  readSerialNumber,
  type SecurityStatus,
  type Slot,
} from '#protocol';
import { acked, exchange, refusal, type Script } from '../../../runs/script.js';
import { IdentifiedReader } from '../identified-reader.js';
import { ask } from '../operations/index.js';

const none = Buffer.alloc(0);

/** Finds out who the reader is and whether it is sound. Nothing that it stores is changed. */
export function* identify(warnings: string[]): Script<IdentifiedReader> {
  const [serialReply = none, firmware = none, selfTest = none, statusReply = none] = yield* exchange(
    [commands.serialNumber(), commands.firmware(), commands.selfTest(), commands.securityStatus()],
    undefined,
  );
  const printed = readSerialNumber(serialReply);
  const status = readSecurityStatus(statusReply);
  const identity = printed === undefined ? yield* readIdentity(serialReply, status) : undefined;
  const serial = yield* ask('name', { serial: printed, ksn: identity?.ksn });

  const { faults, notices } = readSelfTest(selfTest);
  if (faults.length > 0) {
    throw refusal('hardware_fault', `${serial} reports a fault: ${faults.join(', ')}. Set it aside for its maker.`);
  }
  warnings.push(...notices.map((notice) => `The reader's self-test reports: ${notice}.`));
  return new IdentifiedReader(serial, readFirmware(firmware).text, status, serialReply, identity);
}

/** A spent slot shows no KSN, so slot 2 stands in once slot 1 is used up. */
function* readIdentity(serialReply: Buffer, status: SecurityStatus): Script<{ slot: Slot; ksn: Buffer }> {
  const slot = status.slots[0] === 'exhausted' ? 2 : 1;
  const select = status.slot === slot ? [] : [acked(commands.selectSlot(slot))];
  if (slot === 2) status.slot = 2;
  const reply = (yield* exchange([...select, commands.keyTest()], serialReply))[select.length];
  const test = reply && readKeyTest(reply);
  if (test?.ok) return { slot, ksn: initialKsn(test.ksn) };
  throw refusal(
    'reader_unidentified',
    'The reader has no serial number, and no key whose KSN could stand for one. Set it aside for its maker.',
  );
}

/** Finds the host key that the reader trusts (PM098 p. 132). */
export function* findHostKey(reader: IdentifiedReader, candidates: string[]): Script {
  const trust = yield* reader.challenge(candidates);
  if (!trust) {
    throw refusal(
      'host_key_unknown',
      `${reader.serial} trusts none of the host keys ${candidates.join(', ')}. Import its key and list it under acceptHostKeys.`,
    );
  }
  reader.hostKey = trust.hostKey;
}
