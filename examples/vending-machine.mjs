// A vending machine: it asks for an amount, takes a tap, has Keyroom decrypt it, and shows the result.
//
//   KEYROOM_TOKEN=... node examples/vending-machine.mjs /dev/ttyUSB0
//
// Type a price for each sale. The token is a merchant's, and need not be allowed to see whole card numbers.
import { createInterface } from 'node:readline';
import { ApiError, KeyroomClient } from 'keyroom/api';
import { Reader, ReaderError } from 'keyroom/reader';

const [address] = process.argv.slice(2);
const { KEYROOM_URL: url = 'http://127.0.0.1:8420', KEYROOM_TOKEN: token } = process.env;
if (!address || !token) {
  console.error('Set KEYROOM_TOKEN, and give the reader: a serial port or tcp://HOST:PORT.');
  process.exit(2);
}

const keyroom = new KeyroomClient({ url, token });
const reader = new Reader(address);
let sale;
reader.on('button', (button) => button === 'cancel' && sale?.abort());

async function show(...lines) {
  console.log(lines.join(': '));
  await reader.display.show(lines.map((line) => line.slice(0, 18)));
}

async function sell(cents) {
  // This does nothing unless the cable was pulled since the last sale.
  await reader.open();
  sale = new AbortController();
  await show((cents / 100).toFixed(2), 'Tap your card');
  const { result, card } = await reader.transact({ amount: cents, currency: 840, signal: sale.signal });
  if (result !== 'success') return show('No sale', result);
  if (!card?.encrypted) return show('No sale', 'Not encrypted');

  try {
    const swipe = { payload: card.payload, device: reader.serial ?? undefined };
    const answer = await keyroom.call('decrypt', swipe, { signal: AbortSignal.timeout(10_000) });
    if (answer.replay) return await show('No sale', 'Try again');
    // A real machine has its acquirer authorise the payment here, before it vends.
    await show('Thank you', answer.card.maskedPan ?? 'Wallet');
    await reader.beep();
  } catch (error) {
    if (!(error instanceof ApiError) && error.name !== 'TimeoutError') throw error;
    await show('No sale', error instanceof ApiError ? error.code : 'unreachable');
  }
}

console.log('Price?');
for await (const line of createInterface({ input: process.stdin })) {
  const [, whole, cents = '00'] = /^(\d{1,4})(?:\.(\d\d))?$/.exec(line.trim()) ?? [];
  try {
    if (whole) await sell(Number(whole + cents));
    else console.log('Type a price such as 1.50.');
  } catch (error) {
    if (!(error instanceof ReaderError)) throw error;
    console.log(`Out of order: ${error.message}`);
  }
}
await reader.close();
