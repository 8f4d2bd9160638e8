import { createHash, randomBytes, type KeyObject } from 'node:crypto';
import { initialKsn, toHex } from '#dukpt';
import {
  defaultDialect,
  displaySize,
  type Dialect,
  type DisplaySwitch,
  type HardwareFault,
  type LedColour,
  type LedState,
  type Output,
  type ReaderSettings,
  type RolloverMode,
  type RsaPublicKey,
  type Slot,
} from '#protocol';
import { SimulatorError } from './error.js';

/** How this reader behaves where the manual is silent and the dialect has no field. */
export interface Quirks {
  /** Any command between a challenge and its signed command voids the challenge. */
  strictChallenge: boolean;
  /** Whether loading a key gives the slot another KSN: never, the first time, or every time. */
  ksnChangesOnLoad: 'never' | 'once' | 'always';
  /** BLP replies come in a Protocol 2 frame. */
  framedBlpReplies: boolean;
  /** `90 04` answers `*` for an empty slot. */
  refusesEmptySlot: boolean;
  /** `49 FF 00 00` takes the host key with it, which locks the reader. */
  eraseDropsHostKey: boolean;
  /** What `ISl` answers. */
  loyaltyReply: 'all' | 'newest';
  /** A power cycle erases the session ID. */
  forgetsSessionId?: boolean;
}

export interface ReaderOptions extends Partial<Quirks> {
  serial?: string;
  /** Ten bytes. By default it is derived from the serial number. */
  ksn?: Buffer;
  /** By default the same as `ksn`. */
  slot2Ksn?: Buffer;
  /** The key that the reader trusts; only its public part is kept. By default, one that nobody holds. */
  hostKey?: KeyObject | RsaPublicKey;
  /** The initial key in both slots, or `empty`. By default the manual's `UNIFORM_DEFAULT!`. */
  initialKey?: Buffer | 'empty';
  output?: Output;
  dialect?: Partial<Dialect>;
  hardwareFaults?: HardwareFault[];
  /** Keeps the state, keys included, in clear. If the file exists, it wins over every other option. */
  stateFile?: string;
}

export interface SlotContents {
  initialKey: string | null;
  /** With its counter at zero. */
  initialKsn: string;
  /** The last value used; 0 before the first. */
  counter: number;
  loads: number;
}

export interface StoredCaKey {
  entry: number;
  rid: string;
  index: string;
  exponent: string;
  modulus: string;
}

/** Plain JSON. Bytes are upper-case hex. */
export interface ReaderState {
  format: 1;
  serial: string;
  dialect: Dialect;
  quirks: Quirks;
  hardwareFaults: HardwareFault[];
  hostKey: { modulus: string; exponent: string };
  output: Output;
  rollover: RolloverMode;
  slot: Slot;
  slots: [SlotContents, SlotContents];
  sessionId: string | null;
  wallet: { symmetryKey: string | null; merchantKeys: { key: string; mid: string }[]; digest: string | null };
  terminal: Record<string, string>;
  /** Values by tag, 9F06 and 9C among them. */
  applications: Record<string, string>[];
  caKeys: StoredCaKey[];
  caKeySet: 'test' | 'loaded';
  settings: ReaderSettings;
  isis: { merchantId: string; storeId: string; loyaltyIds: string[] };
  /** The reader's clock less this machine's, read as UTC. */
  clockOffsetMs: number;
  /** Card numbers. */
  exceptions: string[];
  /** These four start afresh at power-on. */
  display: Record<DisplaySwitch, boolean> & { lines: string[]; blinkTime: number };
  selfArmed: boolean;
  leds: Record<LedColour, LedState>;
  beeps: number;
}

export const factorySettings: Readonly<ReaderSettings> = {
  selfArm: true,
  encryptedOutput: true,
  waitForAmount: false,
  brands: 'all',
  paypassMChip: true,
  mifare: false,
  passThrough: false,
  envelope: false,
  errorCodes: false,
  outputProtocol: 2,
  paypassTacDefault: '0000000000',
  paypassTacDenial: '0000000000',
  paypassTacOnline: '0000000000',
  cvmLimit: '000000000000',
  preamble: '',
  postamble: '',
  track1Prefix: '',
  track1Suffix: '',
  track2Prefix: '',
  track2Suffix: '',
  track3Prefix: '',
  track3Suffix: '',
};

/** The example list of PM098 p. 103, which leaves two of the eleven places free. */
const factoryAids = `A0000000031010 A0000000999090 A0000000032010 A0000000041010 A0000000043060 B012345678
  A00000002501 A0000003241010 A0000001523010`.split(/\s+/);

export const factoryApplications = (): ReaderState['applications'] =>
  factoryAids.map((aid) => ({ '9F06': aid, '9C': '00', FFFF8002: '01', FFFF8004: '01', FFFF8005: '01' }));

export const ledsOff = (): ReaderState['leds'] => ({ blue: 'off', orange: 'off', green: 'off', red: 'off' });

export const blankDisplay = (): ReaderState['display'] => ({
  lines: Array<string>(displaySize.lines).fill(''),
  backlight: true,
  inverse: false,
  cursor: false,
  cursorBlink: false,
  blinkTime: 0,
});

export function ksnFrom(seed: string): string {
  return toHex(initialKsn(createHash('sha256').update(seed).digest().subarray(0, 10)));
}

export function unheldHostKey(): ReaderState['hostKey'] {
  return { modulus: `C0${toHex(randomBytes(254))}01`, exponent: '010001' };
}

export function storedHostKey(key: KeyObject | RsaPublicKey): ReaderState['hostKey'] | undefined {
  const { n = '', e = '' } = 'modulus' in key ? {} : key.export({ format: 'jwk' });
  const parts =
    'modulus' in key ? key : { modulus: Buffer.from(n, 'base64url'), exponent: Buffer.from(e, 'base64url') };
  const [modulus = '', exponent = ''] = [parts.modulus, parts.exponent].map((part) =>
    toHex(part).replace(/^(00)+/, ''),
  );
  const usable = /^[89A-F].{254,1022}[13579BDF]$/.test(modulus) && /^.{1,7}[13579BDF]$/.test(exponent);
  return usable && exponent !== '01' ? { modulus, exponent } : undefined;
}

export function factoryState(options: ReaderOptions): ReaderState {
  const { serial = 'UIC00001', initialKey = Buffer.from('UNIFORM_DEFAULT!') } = options;
  const hostKey = options.hostKey ? storedHostKey(options.hostKey) : unheldHostKey();
  if (!hostKey) throw new SimulatorError('bad_option', 'The host key must be an RSA key of 1024 to 4096 bits.');
  if (initialKey !== 'empty' && initialKey.length !== 16) {
    throw new SimulatorError('bad_option', `An initial key is 16 bytes, not ${initialKey.length}.`);
  }
  const slot = (ksn: Buffer | undefined): SlotContents => {
    if (ksn && ksn.length !== 10) throw new SimulatorError('bad_option', `A KSN is 10 bytes, not ${ksn.length}.`);
    return {
      initialKey: initialKey === 'empty' ? null : toHex(initialKey),
      initialKsn: ksn ? toHex(initialKsn(ksn)) : ksnFrom(serial),
      counter: 0,
      loads: 0,
    };
  };
  return {
    format: 1,
    serial,
    dialect: { ...defaultDialect, ...options.dialect },
    quirks: {
      strictChallenge: options.strictChallenge ?? false,
      ksnChangesOnLoad: options.ksnChangesOnLoad ?? 'never',
      framedBlpReplies: options.framedBlpReplies ?? false,
      refusesEmptySlot: options.refusesEmptySlot ?? false,
      eraseDropsHostKey: options.eraseDropsHostKey ?? false,
      loyaltyReply: options.loyaltyReply ?? 'all',
      ...(options.forgetsSessionId && { forgetsSessionId: true }),
    },
    hardwareFaults: options.hardwareFaults ?? [],
    hostKey,
    output: options.output ?? 'clear',
    rollover: 1,
    slot: 1,
    slots: [slot(options.ksn), slot(options.slot2Ksn ?? options.ksn)],
    sessionId: null,
    wallet: { symmetryKey: null, merchantKeys: [], digest: null },
    terminal: {},
    applications: factoryApplications(),
    caKeys: [],
    caKeySet: 'test',
    settings: { ...factorySettings },
    isis: { merchantId: '', storeId: '', loyaltyIds: [] },
    clockOffsetMs: Date.UTC(2001, 0, 1) - Date.now(),
    exceptions: [],
    display: blankDisplay(),
    selfArmed: true,
    leds: ledsOff(),
    beeps: 0,
  };
}
