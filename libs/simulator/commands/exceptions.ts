// PM098 pp. 60-61.
import { maxExceptions } from '#protocol';
import { CANNOT, DONE, fromText, INVALID, sized, type Handler, type Handlers } from '../handler.js';

function withPan(use: (pan: string, exceptions: string[]) => Buffer): Handler {
  return (data, { exceptions }) => {
    const pan = data.toString('latin1', 1);
    return data[0] === pan.length && /^\d{1,19}$/.test(pan) ? use(pan, exceptions) : INVALID;
  };
}

export const exceptionHandlers: Handlers = {
  w0: sized(0, (_, state) => {
    state.exceptions = [];
    return DONE;
  }),
  w1: sized(0, (_, { exceptions: { length } }) => Buffer.of(length >> 8, length & 0xff)),
  w2: withPan((pan, exceptions) => {
    if (exceptions.length === maxExceptions) return CANNOT;
    exceptions.push(pan);
    return DONE;
  }),
  w3: withPan((pan, exceptions) => fromText(exceptions.includes(pan) ? '1' : '0')),
  w4: sized(2, (data, { exceptions }) => {
    if (data.readUInt16BE() >= maxExceptions) return CANNOT;
    const pan = exceptions[data.readUInt16BE()] ?? '';
    return Buffer.of(pan.length, ...fromText(pan));
  }),
};
