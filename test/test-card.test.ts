import { randomUUID } from 'node:crypto';
import { Reader } from '#reader';
import { SimulatedReader, testCards } from '#simulator';
import { bezel5 } from '../apps/station/drivers/bezel5/driver.js';
import { factoryKey, profileText, TestKms } from './support/kms.js';

let kms: TestKms;
const dukpt = 'dukpt: { slot1: test-bdk, slot2: test-bdk-2 }\nsessionId: random\ntestCard: true';

beforeAll(async () => {
  kms = await TestKms.start();
  await kms.apply(profileText('tdes', dukpt));
  await kms.apply(
    profileText('aes', `${dukpt}\nsettings: { selfArm: false, envelope: true, preamble: pre }`, 'dukpt-aes'),
  );
  await kms.apply(profileText('rsa', 'testCard: true', 'rsa'));
});
afterAll(() => kms.close());

/** Runs a reader with an operator who does as the station asks, or else what is given. */
function attend({ reader, link }, profile, { power = () => reader.powerCycle(), card = () => reader.swipe() } = {}) {
  const onEvent = ({ type, message }) => type === 'prompt' && (message.includes('card') ? card() : power());
  return kms.run(link, { profile, merchant: 'shop', onEvent });
}
const device = (serial) => kms.staff.call('getDevice', { serial });

describe('the test card', () => {
  test.each(['tdes', 'aes', 'rsa'])('proves %s output, and leaves no card data on record', async (profile) => {
    const plugged = await kms.plug(`CARD${profile}`);
    expect(await attend(plugged, profile)).toMatchObject({ outcome: 'provisioned' });
    const found = await device(`CARD${profile}`);
    expect(found.loaded).toContainEqual(expect.objectContaining({ item: 'test-card', evidence: 'proven' }));
    expect(JSON.stringify([found, await kms.events()])).not.toContain('411111');
    expect(plugged.reader.state.selfArmed).toBe(profile !== 'aes');
    expect(plugged.link.log.filter(({ message }) => message.toString('latin1').startsWith('T2'))).toEqual([]);
  });

  test('fails a reader that forgets its session ID, and the next run loads the ID again', async () => {
    const plugged = await kms.plug('FORGETS', { forgetsSessionId: true });
    expect(await attend(plugged, 'tdes')).toMatchObject({ outcome: 'failed', code: 'test_card_session' });
    expect((await device('FORGETS')).state).toBe('failed');
    plugged.reader.state.quirks.forgetsSessionId = false;
    expect(await attend(plugged, 'tdes')).toMatchObject({ outcome: 'provisioned' });
  });

  test("fails a wrong dialect, clear output and another reader's card", async () => {
    const odd = await kms.plug('ODDKEY', { dialect: { trackKey: 'data' } });
    expect(await attend(odd, 'tdes')).toMatchObject({ code: 'test_card_undecryptable' });

    const plugged = await kms.plug('BORROWS');
    const clear = () => plugged.link.send(testCards.visa.track2);
    expect(await attend(plugged, 'tdes', { card: clear })).toMatchObject({ code: 'test_card_output' });
    const { reader: other } = await kms.provisioned('LENDS');
    const borrowed = () => plugged.link.send(other.swipe());
    expect(await attend(plugged, 'tdes', { card: borrowed })).toMatchObject({ code: 'test_card_undecryptable' });
  });

  test('notices another reader after the power cycle', async () => {
    const plugged = await kms.plug('LEAVES');
    const power = () => plugged.link.swap(new SimulatedReader({ serial: 'ARRIVES' }), { announce: true });
    expect(await attend(plugged, 'tdes', { power })).toMatchObject({ code: 'reader_swapped' });
  });

  test('is in the plan, and is not passed by a reader that was not seen to restart', async () => {
    const { steps } = await kms.staff.call('planProfile', { name: 'tdes' });
    expect(steps.at(-1)).toMatchObject({ title: 'Read a test card after a power cycle', evidence: 'proven' });
    const { result } = await carry('STAYSON', { profile: 'tdes' });
    expect(result).toMatchObject({ outcome: 'failed', code: 'no_power_cycle' });
  });
});

/** A station with no operator. */
async function carry(serial, terms) {
  const reader = new SimulatedReader({ serial, hostKey: factoryKey });
  const before = structuredClone(reader.state);
  const id = randomUUID();
  let step = await kms.staff.call('openRun', { id, port: 'test', merchant: 'shop', ...terms });
  while (!step.result) {
    const replies = step.commands.map((command) =>
      command.message === ''
        ? { status: 'silent' }
        : { status: 'ok', message: reader.execute(bezel5.toCommand(command)).toString('hex') },
    );
    step = await kms.staff.call('advanceRun', { id, step: step.step, replies });
  }
  return { result: step.result, before, reader };
}

test('a profile that does not fit the link is refused before anything changes', async () => {
  const { result, before, reader } = await carry('NARROW', { profile: 'vending-example', maxFrameBytes: 61 });
  expect(result).toMatchObject({ outcome: 'refused', code: 'command_too_long' });
  expect(reader.state).toEqual(before);
  expect((await carry('WIDE', { profile: 'vending-example', maxFrameBytes: 845 })).result.outcome).toBe('provisioned');
});

test("the service decrypts a transaction's payload", async () => {
  const { reader: simulated, link } = await kms.provisioned('PAYS', 'vending-example');
  simulated.on('waiting', () => simulated.swipe(testCards['visa-contactless']));
  const reader = new Reader(link.address);
  await reader.open();
  const { card } = await reader.transact({ amount: 100 }).finally(() => reader.close());
  expect((await kms.shop.call('decrypt', { payload: card.payload })).card.pan).toBe('4761739001010010');
});

test("a retired reader's record warns of its transaction log", async () => {
  await kms.provisioned('RETIRES');
  expect((await device('RETIRES')).warnings.join()).not.toContain('transaction log');
  await kms.staff.call('setDeviceState', { serial: 'RETIRES', action: 'retire', reason: 'Worn out' });
  expect((await device('RETIRES')).warnings.join()).toContain('transaction log');
});
