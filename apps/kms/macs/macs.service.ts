import { Injectable } from '@nestjs/common';
import { maskPan } from '#card';
import { checkMacOptions, counterOf, dukptMac, macMatches, parseHex, parseKsn, toHex } from '#dukpt';
import { Trail } from '../audit/trail.js';
import { changedBetween, touches } from '../audit/withdrawals.js';
import { Custody } from '../custody/custody.js';
import type { KeyRecord } from '../database/entities/key.entity.js';
import { unknownDevice } from '../decryption/candidates.js';
import type { Caller } from '../http/caller.js';
import type { In, Out } from '../http/routing.js';
import { forbidden, invalid, Problem, unavailable } from '../problem.js';
import { MacKeys, type FoundKeys, type MacUse } from './mac-keys.js';
import { admitTrial, macAllowance } from './mac-trials.js';

type MacInput = Omit<In<'verifyMac'>, 'mac'>;
type MacRequest = ReturnType<typeof parseRequest>;
/** The BDK that served and the whole MAC under it, or a refusal that counts against the limit. */
type Result = { bdk: KeyRecord; mac: Buffer } | Problem;

const shortestMac = 4;

function parseRequest({ algorithm, padding, keyBits, key, ...input }: MacInput) {
  const ksn = parseKsn(input.ksn);
  if (counterOf(ksn) === 0) throw invalid('bad_counter', "The KSN's counter is 0, which no transaction has.");
  const options = { algorithm, padding, keyBits };
  return { ksn, key, message: parseHex(input.message, 'The message'), options, ...checkMacOptions(ksn, options) };
}

function requireLength(length: number, { algorithm, bytes }: MacRequest): void {
  if (length >= shortestMac && length <= bytes) return;
  throw invalid('bad_mac_length', `This ${algorithm} MAC may have ${shortestMac} to ${bytes} bytes, not ${length}.`);
}

/**
 * A request's MAC is only ever compared, and only a response's is returned. The two have different keys, and neither
 * is a key of PINs or card data, so a merchant can neither forge a reader's message nor open a block.
 */
@Injectable()
export class MacsService {
  constructor(
    private readonly keys: MacKeys,
    private readonly custody: Custody,
    private readonly trail: Trail,
  ) {}

  async verify(caller: Caller, input: In<'verifyMac'>): Out<'verifyMac'> {
    const request = parseRequest(input);
    const { ksn, message, options } = request;
    const sent = parseHex(input.mac, 'The MAC');
    requireLength(sent.length, request);
    const { answer } = await this.perform(caller, 'verify', request, sent, (keys) => {
      for (const { bdk, transactionKey } of keys) {
        // Another of the keys may be long enough.
        if (keys.length > 1 && (options.keyBits ?? 0) > 8 * transactionKey.length) continue;
        const mac = dukptMac(transactionKey, ksn, 'request', message, options);
        if (macMatches(mac, sent)) return { bdk, mac };
      }
      return invalid('mac_mismatch', 'The MAC is wrong: the message was changed, or the key or algorithm is another.');
    });
    return { valid: true, ...answer };
  }

  async generate(caller: Caller, input: In<'generateMac'>): Out<'generateMac'> {
    const request = parseRequest(input);
    const { length = request.bytes } = input;
    requireLength(length, request);
    const { answer, mac } = await this.perform(caller, 'generate', request, undefined, ([first, ...others]) => {
      if (!first) throw unknownDevice();
      if (others.length > 0) {
        throw invalid('key_required', 'Several keys serve this KSN. Give as `key` the one that verified the request.');
      }
      const { ksn, message, options } = request;
      return { bdk: first.bdk, mac: dukptMac(first.transactionKey, ksn, 'response', message, options) };
    });
    return { mac: toHex(mac.subarray(0, length)), ...answer };
  }

  /** Commits the event before anything is answered. If a key or device was withdrawn meanwhile, it starts again. */
  private async perform(
    caller: Caller,
    use: MacUse,
    request: MacRequest,
    sent: Buffer | undefined,
    compute: (keys: FoundKeys['keys']) => Result,
  ) {
    const { merchant } = caller;
    const { algorithm, options, message } = request;
    const ksn = toHex(request.ksn);
    for (let round = 0; round < 10; round++) {
      const { epoch, device, keys } = await this.keys.find(caller, use, request.ksn, request.key);
      const computed = compute(keys);
      for (const { transactionKey } of keys) transactionKey.fill(0);

      const result = await this.trail.change(caller, async (change) => {
        const changed = await changedBetween(change.db, epoch, (await change.lockHead()).epoch);
        if (touches(changed, { merchant: caller.merchant, device })) return undefined;
        const content = [algorithm, options, request.key, toHex(message), sent && toHex(sent)];
        const isFree = use === 'verify' && !(computed instanceof Problem);
        const isAdmitted = await admitTrial(change, this.custody.keyring, {
          scope: [merchant, use, ksn],
          content,
          isFree,
        });
        const outcome = isAdmitted ? computed : tooMany(use);
        // Until a device or a right MAC shows that it is a KSN, a caller may have put a card number there.
        const isKsn = device !== undefined || (isFree && isAdmitted);
        const detail = { ksn: isKsn ? ksn : ksn.replace(/\d{12,}/, maskPan), algorithm };
        if (outcome instanceof Problem) {
          const { code } = outcome;
          change.record({
            kind: 'mac.refused',
            outcome: 'refused',
            merchant,
            device,
            detail: { ...detail, use, code },
          });
        } else {
          change.record({
            kind: use === 'verify' ? 'mac.verified' : 'mac.generated',
            merchant,
            device,
            key: outcome.bdk,
            detail,
          });
        }
        return outcome;
      });
      if (result instanceof Problem) throw Object.assign(result, { recorded: true });
      if (result) return { mac: result.mac, answer: { algorithm, key: result.bdk.name, ksn, device } };
    }
    throw unavailable('overloaded', 'Keys and devices are changing too fast. Try again.');
  }
}

function tooMany(use: MacUse): Problem {
  const what = use === 'verify' ? 'wrong MACs have been sent' : 'different MACs have been generated';
  return forbidden(
    'too_many_attempts',
    `${macAllowance} ${what} under this KSN. Start a new transaction on the reader.`,
  );
}
