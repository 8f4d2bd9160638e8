import { cardInterfaces } from '#protocol';
import { command } from '../command.js';
import { Failure, UsageError } from '../io/failure.js';
import { fields } from '../io/layout.js';
import { note } from '../io/output.js';
import { choice, integer, required, text, withDefault } from '../options.js';
import { cardLine, cardView, connection, reveal, wait, withReader } from './connect.js';

/** By its digits, since 1.15 times 100 is not a whole number in floating point. */
function minorUnits(amount: string, decimals: number): number {
  const [, whole, fraction = ''] = /^(\d+)(?:\.(\d+))?$/.exec(amount) ?? [];
  const units = whole && fraction.length <= decimals ? Number(whole + fraction.padEnd(decimals, '0')) : NaN;
  if (units < 1e12) return units;
  throw new UsageError(`Give an amount such as ${(1).toFixed(decimals)}: at most ${decimals} decimals and 12 digits.`);
}

export const transact = command({
  summary: 'Ask for a card for an amount, and print the result and its payload',
  options: {
    ...connection,
    amount: required(text('amount', 'such as 1.00')),
    decimals: withDefault(integer("the digits after the currency's decimal point", 0, 3), 2),
    currency: integer("the ISO 4217 number, such as 840 (default: the reader's own)", 1, 999),
    interfaces: choice('kind', 'the cards to take', cardInterfaces),
    wait,
    reveal,
  },
  notes: "It exits 1 unless the result is success or approved-offline. Ctrl-C or the reader's Cancel button cancels.",
  async run({ amount: given, decimals, currency, interfaces, wait, reveal, ...options }) {
    const amount = minorUnits(given, decimals);
    return withReader(options, async (reader, stop) => {
      const cancel = new AbortController();
      stop.addEventListener('abort', () => cancel.abort());
      reader.on('button', (button) => button === 'cancel' && cancel.abort());
      note('Present a card.');
      const request = { amount, currency, interfaces, timeoutMs: wait * 1000, signal: cancel.signal };
      const { result, code, posEntry, card } = await reader.transact(request);
      const view = card && cardView(card, reveal);
      const passed = result === 'success' || result === 'approved-offline';
      return {
        json: { result, resultCode: code, posEntry, device: reader.serial, payload: null, ...view },
        text: fields({
          Result: result,
          KSN: view?.ksn,
          [view?.encrypted ? 'Payload' : 'Card']: view && cardLine(view),
        }),
        warnings: passed
          ? ["The amount's tag is inferred. Check the amount in the card's data before charging it."]
          : [],
        failure: passed ? undefined : new Failure(result.replaceAll('-', '_'), `The transaction ended with ${result}.`),
      };
    });
  },
});
