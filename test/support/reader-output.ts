/** Builds other makers' output from a KSN in hex and encrypted fields. */
import { encodeTlv } from '#card';
import { toHex } from '#dukpt';

const bytes = (hex) => Buffer.from(hex, 'hex');
export const tlv = (...items) => encodeTlv(items.map(([tag, hex]) => ({ tag, value: bytes(hex) })));

export function sixBit(text, hasLrc = true) {
  const codes = [...Buffer.from(text)].map((code) => code - 0x20);
  if (hasLrc) codes.push(codes.reduce((a, b) => a ^ b));
  const bits = codes.map((code) => code.toString(2).padStart(6, '0')).join('');
  return Buffer.from(bits.match(/.{1,8}/g).map((byte) => parseInt(byte.padEnd(8, '0'), 2)));
}

export function magTekReport(ksn, fields, { length = 931, status = 0x0006 } = {}) {
  const report = Buffer.alloc(length);
  for (const [at, field] of fields.entries()) {
    report[3 + at] = field.length;
    field.copy(report, 7 + 112 * at);
  }
  report.write('B000001', 477);
  report.writeUInt16BE(status, 493);
  bytes(ksn).copy(report, 495);
  report[506] = report.write(';4111110000001111=30120000000?', 620);
  return report;
}

/** MagTek's run-length encoding. */
export function compressRuns(data) {
  const runs = data
    .toString('latin1')
    .replace(/(.)\1{1,254}/gs, (run, it) => it + it + String.fromCharCode(run.length));
  return Buffer.from(runs, 'latin1');
}

/** An ARQC message. `macOf` is given the bytes that the MAC covers. */
export function magTekMessage(ksn, field, macOf, { coversLength = true, macKsn = ksn } = {}) {
  const card = toHex(tlv(['DFDF52', '05'], ['F8', toHex(tlv(['DFDF59', toHex(field)], ['DFDF56', ksn]))]));
  const template = tlv(['F9', toHex(tlv(['DFDF54', macKsn], ['DFDF55', '82'], ['FA', card]))]);
  const length = Buffer.of(template.length >> 8, template.length);
  const start = coversLength ? 0 : 2;
  const message = Buffer.concat([length, template, Buffer.alloc((start - 2 - template.length) & 7)]);
  return Buffer.concat([message, macOf(message.subarray(start)).subarray(0, 4)]);
}

export function vivoPayFrame(hex) {
  const data = bytes(hex);
  const frame = Buffer.concat([Buffer.from('ViVOpayV3\0'), Buffer.of(2, 5, 0x23, data.length >> 8, data.length), data]);
  let crc = 0xffff;
  for (const byte of frame) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return toHex(Buffer.of(...frame, crc >> 8, crc));
}

/** An enhanced frame whose option byte names the scheme. The first track is also sent masked. */
export function idTechAesFrame(ksn, fields, { typed = false, options = 0x16 } = {}) {
  const lengths = [0, 1, 2].map((at) => fields[at]?.length ?? 0);
  const head = Buffer.of(0x80, 0x7f, ...lengths, 1, (ksn ? 0x80 : 0) + 2 ** fields.length - 1, 2, options, 0);
  const [masked, rest] = ['%'.padEnd(lengths[0], '*'), Buffer.concat([...fields, bytes(ksn)])];
  const data = typed
    ? Buffer.from(toHex(head) + masked + toHex(rest))
    : Buffer.concat([head, Buffer.from(masked), rest]);
  const checks = Buffer.of(
    data.reduce((a, b) => a ^ b),
    data.reduce((a, b) => a + b, 0),
    3,
  );
  return toHex(Buffer.of(2, data.length, data.length >> 8)) + (typed ? data.toString() : toHex(data)) + toHex(checks);
}
