import fc from 'fast-check';
import { encodeFrame, parseSwipe } from '#protocol';
import { SimulatedReader, testCards } from '#simulator';
import { seeded } from '../../test/support/property.js';
import { cardInResult } from './cards.js';
import { eventsIn } from './events.js';

const notices = {
  AAA: { type: 'button', button: 'enter' },
  SSS: { type: 'button', button: 'cancel' },
  BBB: { type: 'button', button: 'wiggle' },
  ':': { type: 'restart' },
};
const affixes = { preamble: 'pre01', postamble: 'POST', track1Prefix: 'BE501', track2Suffix: '--' };

test.each(['clear', 'dukpt-tdes', 'dukpt-aes', 'rsa'])(
  'cards and notices that run together in %s output come apart',
  (output) => {
    const simulated = new SimulatedReader({ output });
    const items = fc.array(fc.constantFrom(...Object.keys(notices), ...Object.keys(testCards)), { maxLength: 4 });
    const property = fc.property(items, fc.boolean(), fc.constantFrom('hex', 'base64'), (names, envelope, encoding) => {
      simulated.state.settings.envelope = envelope;
      const options = { encoding: output === 'rsa' ? 'base64' : encoding };
      const sent = names.map((name) =>
        notices[name] ? name : simulated.swipe(testCards[name], options).toString('latin1'),
      );
      const events = eventsIn(sent.join('')).map(({ card, ...event }) => {
        if (!card) return event;
        return card.encrypted ? parseSwipe(card.payload) : card.data;
      });
      const expected = names.map((name, at) => {
        if (notices[name]) return notices[name];
        const { track1, track2, track3 = '', wallet = '' } = testCards[name];
        return output === 'clear' ? track1 + track2 + track3 + wallet : parseSwipe(sent[at]);
      });
      expect(events).toEqual(expected);
    });
    fc.assert(property, seeded(40));
  },
);

test.each(['clear', 'dukpt-tdes', 'rsa'])('a card with affixes in %s output is one event', (output) => {
  const simulated = new SimulatedReader({ output });
  Object.assign(simulated.state.settings, affixes);
  const sent = simulated.swipe().toString('latin1');
  const [event, ...others] = eventsIn(sent);
  expect([event.card.encrypted, others]).toEqual([output !== 'clear', []]);
  if (output === 'clear') expect(event.card.maskedPan).toBe('411111******1111');
  else expect(parseSwipe(event.card.payload).tracks[0]).toEqual(parseSwipe(sent).tracks[0]);
});

test('part of a card, or a damaged frame, gives only its length', () => {
  const damaged = encodeFrame('protocol2', Buffer.from(testCards.visa.track2)).fill('2', 8, 9).toString('latin1');
  for (const text of [';4111111111111111=30', `1|${'A'.repeat(32)}`, damaged]) {
    expect(eventsIn(text)).toEqual([{ type: 'unreadable', bytes: text.length }]);
  }
});

test("a card number in a result's clear label does not reach the payload", () => {
  const message = `\xc9\0\x04CARD-4111111111111111||${'AB'.repeat(40)}||FFFF9876543210E00001|`;
  const { payload } = cardInResult(Buffer.from(message, 'latin1'));
  expect(Buffer.from(payload, 'hex').toString('latin1')).toContain('CARD-411111******1111|');
});
