// A second verifier of exports, which follows docs/audit.md and shares no code with the service.
import { createHash, createPublicKey, verify } from 'node:crypto';

export const recordsOf = (text) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

export function canonical(value) {
  if (Array.isArray(value)) return `[${value.map(canonical)}]`;
  if (value === null || typeof value !== 'object') return JSON.stringify(value);
  return `{${Object.keys(value)
    .sort()
    .map((name) => `${JSON.stringify(name)}:${canonical(value[name])}`)}}`;
}

export function hashOf({ hash, signs, signature, ...content }) {
  return createHash('sha256').update(canonical(content), 'utf8').digest('hex').toUpperCase();
}

export function soundByTheManual(text, pem) {
  const signed = (raw, statement, hex) => {
    const key = { kty: 'OKP', crv: 'Ed25519', x: Buffer.from(raw, 'hex').toString('base64url') };
    return verify(null, Buffer.from(statement), createPublicKey({ key, format: 'jwk' }), Buffer.from(hex, 'hex'));
  };
  const trusted = createPublicKey(pem)
    .export({ type: 'spki', format: 'der' })
    .subarray(-32)
    .toString('hex')
    .toUpperCase();
  const whileSealed = ['backup.restored', 'custody.share', 'request.refused'];
  const events = recordsOf(text);
  const closing = events.pop();
  const opening = events[0]?.type === 'opening' ? events.shift() : { format: 1, keys: [trusted] };
  const keys = [...opening.keys];
  if (!keys.includes(trusted) || (opening.format === 2 && keys.length < 2)) return false;
  let last = { hash: '0'.repeat(64), time: '' };
  let owed = [];
  for (const [at, event] of events.entries()) {
    const { seq, prev, hash, signs, signature, kind, time, outcome, detail } = event;
    if (seq !== at + 1 || prev !== last.hash || hash !== hashOf(event)) return false;
    if (!/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/.test(time) || time < last.time) return false;
    if (!['ok', 'refused', 'failed'].includes(outcome) || !canonical(detail).startsWith('{')) return false;
    last = event;
    if (!whileSealed.includes(kind) || ['device', 'key', 'kcv', 'batch'].some((name) => event[name] !== null))
      owed.push(seq);
    if (signs !== undefined || signature !== undefined || kind === 'audit.key-handover') {
      if (!signed(keys[0], `keyroom-audit 1 events ${seq} ${signs} ${hash}`, signature ?? '')) return false;
      owed = owed.filter((earlier) => earlier <= seq - signs);
    }
    if (kind === 'audit.key-handover') {
      const { previous, next, acceptance } = detail;
      if (previous !== keys.shift() || next !== keys[0]) return false;
      if (!signed(next, `keyroom-audit 2 handover ${seq} ${prev} ${previous} ${next}`, acceptance)) return false;
    }
  }
  const { type, format, hash, time, signature } = closing;
  if (type !== 'closing' || format !== opening.format || closing.events !== events.length || hash !== last.hash)
    return false;
  const statement = `keyroom-audit ${format} closing ${closing.events} ${hash} ${time}`;
  return owed.length === 0 && keys.length === 1 && signed(keys[0], statement, signature);
}
