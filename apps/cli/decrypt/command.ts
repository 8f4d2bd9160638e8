import type { Decryption } from '#api';
import { command } from '../command.js';
import { connect } from '../connection/connect.js';
import { Failure, UsageError } from '../io/failure.js';
import { openInput, type Input } from '../io/files.js';
import { count, fields } from '../io/layout.js';
import { failureFields, note, print, toJson, wantsJson, write, type Outcome } from '../io/output.js';
import { Progress } from '../io/progress.js';
import { stopSignal, untilStopped } from '../io/signals.js';
import { choice, flag, text } from '../options.js';
import { Decryptor, type Answer } from './decryptor.js';
import { readSwipes } from './swipe-file.js';

const expiryOf = ({ expiry }: Decryption['card']) => expiry && `${expiry.slice(2)}/${expiry.slice(0, 2)}`;

function describe(json: Decryption): Outcome {
  const { card, tracks, emv = {} } = json;
  const tags = Object.entries(emv).map(([tag, { name = '', value }]) => [`${tag} ${name}`, value] as const);
  const text = fields({
    Card: card.pan ?? card.maskedPan,
    Fingerprint: json.fingerprint,
    Expiry: expiryOf(card),
    'Service code': card.serviceCode,
    Name: card.name,
    'Luhn check': card.luhnValid === false ? 'failed' : undefined,
    'Track 1': tracks?.track1,
    'Track 2': tracks?.track2,
    'Track 3': tracks?.track3,
    ...Object.fromEntries(tags),
    Wallet: json.wallet === undefined ? undefined : JSON.stringify(json.wallet),
    Device: json.device,
    KSN: json.ksn,
    Reference: json.reference,
    Replay: json.replay,
  });
  return { json, text, warnings: json.warnings };
}

function summarise(answer: Answer): string {
  const line = String(answer.line).padStart(6);
  if ('error' in answer) return `${line}  ${answer.error.code}: ${answer.error.detail}`;
  const { card, device, ksn, fingerprint, reference, replay } = answer;
  return [line, card.pan ?? card.maskedPan, expiryOf(card), device, ksn, fingerprint, reference, replay && 'replay']
    .filter(Boolean)
    .join('  ');
}

/** Writes each answer as it comes. With --json the one document is closed properly whatever stops the work. */
async function decryptAll(decryptor: Decryptor, input: Input, jsonLines: boolean): Promise<undefined> {
  const progress = new Progress();
  const totals = { decrypted: 0, refused: 0 };
  let read = 0;
  async function* counted() {
    for await (const chunk of untilStopped(input.bytes, stopSignal())) {
      read += chunk.length;
      yield chunk;
    }
  }

  let failure: unknown;
  let separator = '\n';
  if (wantsJson()) await write('{"results":[');
  try {
    for await (const swipes of readSwipes(counted())) {
      for await (const answers of decryptor.many(swipes)) {
        for (const answer of answers) totals['error' in answer ? 'refused' : 'decrypted']++;
        progress.clear();
        if (wantsJson()) await write(separator + answers.map((answer) => toJson(answer)).join(',\n'));
        else await print(answers.map((answer) => (jsonLines ? toJson(answer) : summarise(answer))));
        separator = ',\n';
        if (input.size) progress.update(count(totals.decrypted + totals.refused, 'swipe'), read / input.size);
        progress.redraw();
      }
    }
    const all = count(totals.decrypted + totals.refused, 'swipe');
    if (totals.refused > 0) failure = new Failure('swipes_refused', `${totals.refused} of ${all} did not decrypt.`);
    else if (totals.decrypted === 0) failure = new Failure('file_empty', `There is no swipe in ${input.name}.`);
  } catch (error) {
    failure = error;
  }
  progress.clear();
  const verdict = failure ? failureFields(failure) : { ok: true };
  if (wantsJson()) await write(`\n],${toJson({ ...totals, ...verdict }).slice(1)}\n`);
  if (failure instanceof Error) throw failure;
  note(`Decrypted ${count(totals.decrypted, 'swipe')}.`);
}

export const decrypt = command({
  args: '[payload]',
  options: {
    file: text('file', 'one swipe, or one JSON object, on each line (default: standard input)'),
    ksn: text('hex', 'with --ciphertext, for any other reader'),
    ciphertext: text('hex', 'the encrypted bytes alone'),
    variant: choice('variant', 'the key variant', ['data', 'pin']),
    iv: text('hex', 'the initialisation vector (default: zeros)'),
    device: text('serial', 'the reader, if its output does not identify it'),
    key: text('name', 'the key, when the KSN does not say'),
    reference: text('text', 'your own name for the swipe, kept on the trail'),
    idempotencyKey: text('text', 'makes it safe to repeat the command for one swipe'),
    jsonLines: flag('for a file: print one JSON object for each swipe'),
  },
  async run({ payload, file, ksn, ciphertext, idempotencyKey, jsonLines = false, ...defaults }) {
    const single = payload === '-' ? undefined : payload;
    if ((ksn === undefined) !== (ciphertext === undefined)) throw new UsageError('--ksn and --ciphertext go together.');
    if ([single, file, ksn].filter((source) => source !== undefined).length > 1) {
      throw new UsageError('Give one of a payload, --file, or --ksn with --ciphertext.');
    }
    if (jsonLines && wantsJson()) throw new UsageError('Give --json or --json-lines, not both.');
    const decryptor = new Decryptor(await connect(), defaults);
    if ((single ?? ksn) !== undefined) {
      return describe(await decryptor.one({ payload: single, ksn, ciphertext }, idempotencyKey));
    }
    if (idempotencyKey) throw new UsageError("--idempotency-key is for one swipe; a file's batches get their own.");
    if (file === undefined && process.stdin.isTTY) note('Swipe or paste, one on each line. Ctrl-D ends.');
    return decryptAll(decryptor, await openInput(file ?? '-'), jsonLines);
  },
});
