import type { TagFormat } from '../spec.js';

export interface KnownTag {
  tag: string;
  name: string;
  format: TagFormat;
}

const hex = (min: number, max = min): TagFormat => ({ kind: 'hex', min, max });
const digits = (max: number, min = max): TagFormat => ({ kind: 'digits', min, max });
const text = (min: number, max = min): TagFormat => ({ kind: 'text', min, max });
const eightCharacters: TagFormat = { kind: 'alphanumeric', min: 8, max: 8 };
const amount: TagFormat = { kind: 'amount', min: 6, max: 6 };

const table: [tag: string, name: string, format: TagFormat][] = [
  // EMV Book 3, Annex A. A length from zero is for a tag that the factory's records leave empty.
  ['9F15', 'merchantCategory', digits(2)],
  ['9F16', 'merchantId', text(15)],
  ['9F1A', 'country', digits(2)],
  ['9F1C', 'terminalId', eightCharacters],
  ['9F1E', 'serialNumber', eightCharacters],
  ['9F35', 'terminalType', digits(1)],
  ['9F4E', 'merchantName', text(1, 255)],
  ['5F2A', 'currency', digits(2)],
  ['5F36', 'currencyExponent', digits(1)],
  ['5F57', 'accountType', digits(1, 0)],
  ['9F01', 'acquirerId', digits(6, 0)],
  ['9F09', 'applicationVersion', hex(2)],
  ['9F1B', 'floorLimit', { kind: 'binary-amount', min: 4, max: 4 }],
  ['9F1D', 'riskManagementData', hex(1, 8)],
  ['9F33', 'terminalCapabilities', hex(0, 3)],
  ['9F40', 'additionalCapabilities', hex(5)],
  ['9F66', 'ttq', hex(4)],
  // PM098 pp. 100-109.
  ['FFFF8001', 'rid', hex(5)],
  ['FFFF8002', 'selectionIndicator', digits(1)],
  ['FFFF8003', 'kernelId', digits(1)],
  ['FFFF8004', 'transactionLimitOff', hex(1)],
  ['FFFF8005', 'zeroAmountAllowed', hex(1)],
  ['FFFF8006', 'cvn17', hex(1)],
  ['FFFF8007', 'statusCheck', hex(1)],
  ['FFFF8008', 'amountOption', hex(1)],
  ['FFFF8009', 'cvmLimitCheck', hex(1)],
  ['FFFF800A', 'floorLimitCheck', hex(1)],
  ['FFFF800B', 'onlineOff', hex(1)],
  ['FFFF800C', 'exceptionCheck', hex(1)],
  ['FFFF800D', 'refund', hex(1)],
  ['FFFF800F', 'dynamicLimits', hex(1)],
  ['FFFF8010', 'extendedSelection', hex(1)],
  ['FFFF8026', 'transactionTypeCheck', hex(1)],
  ['FFFF8101', 'contactlessFloorLimit', amount],
  ['FFFF8102', 'transactionLimit', amount],
  ['FFFF8103', 'cvmLimit', amount],
  ['FFFF8201', 'tacOnline', hex(5)],
  ['FFFF8202', 'tacDefault', hex(5)],
  ['FFFF8203', 'tacDenial', hex(5)],
  ['FFFF8204', 'entryCapability', hex(1)],
  ['FFFF8205', 'timeout', hex(4)],
  ['FFFF8206', 'onlineRetries', hex(1)],
  ['FFFF8207', 'onlineTimeout', hex(4)],
  ['FFFF8208', 'transactionInfo', hex(1)],
  ['FFFF8209', 'defaultTdol', hex(0, 252)],
  ['FFFF820A', 'defaultPdol', hex(0, 252)],
  ['FFFF8210', 'phoneMessageTable', hex(0, 1024)],
  ['FFFF8211', 'revocationList', hex(0, 1024)],
  ['FFFF8212', 'signalOut', hex(0, 1024)],
  // EMV Contactless Book C-2, as the factory's records use it (PM098 pp. 106-111).
  ['DF810C', 'paypassKernelId', hex(1)],
  ['DF8117', 'paypassInputCapability', hex(1)],
  ['DF8118', 'paypassCvmCapability', hex(1)],
  ['DF8119', 'paypassNoCvmCapability', hex(1)],
  ['DF811A', 'paypassDefaultUdol', hex(3)],
  ['DF811B', 'paypassKernelConfiguration', hex(1)],
  ['DF8120', 'paypassTacDefault', hex(5)],
  ['DF8121', 'paypassTacDenial', hex(5)],
  ['DF8122', 'paypassTacOnline', hex(5)],
  ['DF8123', 'paypassFloorLimit', amount],
  ['DF8124', 'paypassTransactionLimit', amount],
  ['DF8125', 'paypassDeviceCvmLimit', amount],
  ['DF8126', 'paypassCvmLimit', amount],
  ['DF8130', 'paypassHoldTime', hex(0, 1)],
];

export const knownTags: KnownTag[] = table.map(([tag, name, format]) => ({ tag, name, format }));

export const findTag = (tagOrName: string) =>
  knownTags.find(({ tag, name }) => name === tagOrName || tag === tagOrName.toUpperCase());

export function describeTag(tag: string): string {
  const known = findTag(tag);
  return known ? `${known.name} (${tag})` : tag;
}

/** PM098 p. 98. */
export const requiredTerminalTags = ['9F15', '9F16', '9F1A', '9F1C', '9F1E', '9F35'];

/** The example list of PM098 p. 103, which is probably what a new reader holds. */
export const factoryAids = [
  'A0000000031010',
  'A0000000999090',
  'A0000000032010',
  'A0000000041010',
  'A0000000043060',
  'B012345678',
  'A00000002501',
  'A0000003241010',
  'A0000001523010',
];
