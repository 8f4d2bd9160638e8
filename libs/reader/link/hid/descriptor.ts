// HID 1.11, section 6.2.2. An item's first byte holds its kind in the top six bits and the size of its data below.
const items = { feature: 0xb0, reportSize: 0x74, reportId: 0x84, reportCount: 0x94, push: 0xa4, pop: 0xb4 };
const LONG_ITEM = 0xfe;

export interface FeatureReport {
  /** 0 if the device does not number its reports. */
  id: number;
  /** Without the ID. */
  bytes: number;
}

/** The largest feature report that a report descriptor declares. Undefined if it has none, or is cut short. */
export function largestFeatureReport(descriptor: Buffer): FeatureReport | undefined {
  const bitsById = new Map<number, number>();
  let current = { id: 0, size: 0, count: 0 };
  const pushed: (typeof current)[] = [];
  for (let at = 0; at < descriptor.length;) {
    const prefix = descriptor.readUInt8(at++);
    const length = prefix === LONG_ITEM ? 2 + (descriptor[at] ?? 0) : ([0, 1, 2, 4][prefix & 3] ?? 0);
    if (at + length > descriptor.length) return undefined;
    const value = length > 0 && prefix !== LONG_ITEM ? descriptor.readUIntLE(at, length) : 0;
    at += length;
    const kind = prefix & 0xfc;
    if (kind === items.reportId) current.id = value;
    else if (kind === items.reportSize) current.size = value;
    else if (kind === items.reportCount) current.count = value;
    else if (kind === items.push) pushed.push({ ...current });
    else if (kind === items.pop) current = pushed.pop() ?? current;
    else if (kind === items.feature)
      bitsById.set(current.id, (bitsById.get(current.id) ?? 0) + current.size * current.count);
  }
  const [largest] = [...bitsById].sort(([, a], [, b]) => b - a);
  return largest && { id: largest[0], bytes: Math.ceil(largest[1] / 8) };
}
