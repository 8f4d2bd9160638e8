import { allows, routes } from '#api';
import type { ProductionKms } from '../support/production.js';
import { storedEvents } from '../support/trail.js';
import { originOf, type Room, type Withdrawal } from './room.js';
import type { Call } from './wire.js';

export const rules = {
  recorded: 'what is released or changed is on the trail first',
  once: 'an initial key goes to one slot of one device, once',
  denied: 'callers stay within their roles, and merchants reach only their own',
  withdrawn: 'what was withdrawn before the commit does not act',
  owned: 'every KSN has one owner',
  answered: 'no request ends in a fault of the service',
};
export type Rule = keyof typeof rules;

/** The event that must come with a successful answer. */
const eventFor = {
  login: 'login.succeeded',
  logout: 'login.ended',
  createToken: 'token.created',
  disableUser: 'user.disabled',
  finishActivation: 'user.activated',
  enrolStation: 'station.enrolled',
  revokeStation: 'station.revoked',
  approve: 'approval.granted',
  reject: 'approval.rejected',
  createBatch: 'batch.created',
  closeBatch: 'batch.closed',
};

const decrypts = ['active', 'decrypt-only'];
export const loadsKey = ({ message }) => message.startsWith('9011');

/** Judges each event by the room as it stood just before, and each answer by its events. */
export class Judge {
  /** The BDK of each key-bearing command that was recorded when it left. A repeated step sends the same command. */
  readonly commandsOnRecord = new Map<string, string | null>();
  private seq: number;

  constructor(
    private readonly room: Room,
    private readonly fault: (rule: Rule, what: string) => void,
    private readonly kms: ProductionKms,
  ) {}

  /** Takes what is on the trail so far as given. */
  async start(): Promise<void> {
    [{ seq: this.seq }] = await this.kms.sql('SELECT seq::integer FROM audit_head');
  }

  async step(calls: Call[]): Promise<void> {
    const before = this.seq;
    const events = await storedEvents(this.kms, before);
    for (const event of events) {
      const call = calls.find(({ id }) => id === event.requestId);
      this.require('recorded', event.seq === this.seq + 1, `the trail has a gap before event ${event.seq}`);
      // An alert, and a count of repeated refusals, sum up several requests and belong to none.
      const sumsUp = event.requestId === null && (event.kind === 'alert.raised' || event.detail.repeats > 0);
      this.require('recorded', call || sumsUp, `${event.kind} was recorded after its request had been answered`);
      this.seq = event.seq;
      if (!call) continue;
      call.events.push(event);
      if (event.outcome === 'ok') {
        this.caller(event, call);
        this.event(event, call);
      }
      this.room.apply(event, call);
    }
    for (const call of calls) this.noteCommands(call);
    for (const call of calls) this.answer(call, before);
    await this.tables(calls, events);
  }

  /** The reader's own view: a key that it has taken must be on record for this very slot. */
  loaded(serial: string, slot: number, bdk: string | undefined, ksn: string): void {
    const issued = this.room.initialKeys.get(`${bdk} ${ksn}`);
    this.require('recorded', issued, `${serial} took a key that is not on the trail`);
    if (issued) this.require('once', issued.serial === serial && issued.slot === slot, `${serial} took another's key`);
  }

  private require(rule: Rule, holds: unknown, otherwise: string): void {
    if (!holds) this.fault(rule, otherwise);
  }

  private caller({ kind }, { as, station, events }: Call): void {
    // A change may withdraw its own caller.
    const stood = ({ withdrawn }: { withdrawn?: Withdrawal } = {}) => !withdrawn || withdrawn.seq >= events[0].seq;
    this.require('withdrawn', stood(as), `${kind} by ${as?.user}, whose login or token had been withdrawn`);
    this.require('withdrawn', stood(station), `${kind} at the withdrawn station ${station?.name}`);
  }

  private event(event, call: Call): void {
    const { room } = this;
    const { kind, detail, merchant } = event;
    const device = room.devices.get(event.device);
    const keyIs = (name: string, states: string[]) => {
      const { state } = room.keys.get(name);
      this.require('withdrawn', states.includes(state), `${kind} with the ${state} key ${name}`);
    };
    const deviceServes = (it) => {
      if (!it) return;
      this.require('withdrawn', !it.withdrawn, `${kind} for the ${it.withdrawn} device ${it.serial}`);
      this.require('denied', it.merchant === merchant, `${kind} for ${merchant}, but ${it.serial} is not theirs`);
    };
    const mayOwn = (prefix: string, owner: string) => {
      const rival = room.rivalOf(prefix, owner);
      this.require('owned', !rival, `${kind} gave ${prefix} to ${owner}, but ${rival?.owner()} has ${rival?.prefix}`);
    };

    switch (kind) {
      case 'login.succeeded':
        return this.require('withdrawn', room.users.get(event.actor).state === 'active', `${event.actor} logged in`);
      case 'user.activated':
        return this.require('withdrawn', room.users.get(detail.user).state === 'invited', `${detail.user} came back`);
      case 'token.created': {
        const within = detail.roles.every((role) => call.as.roles.includes(role)) && !call.as.id;
        return this.require('denied', within && merchant === call.as.merchant, 'a token exceeds its maker');
      }
      case 'approval.granted':
        return this.approval(room.approvals.get(detail.approval), call);
      case 'approval.result-fetched':
        return this.fetched(room.approvals.get(detail.approval), call);
      case 'key.exported':
        keyIs(event.key, decrypts);
        return keyIs(detail.kek, ['active']);
      case 'key.granted':
        keyIs(event.key, [...decrypts, 'suspended']);
        return this.grants(room.keys.get(event.key), detail.grants, mayOwn);
      case 'run.started':
        deviceServes(device);
        return detail.ksn && !device?.ksns.includes(detail.ksn) && mayOwn(detail.ksn, merchant);
      case 'device.key-exported':
      case 'device.key-issued': {
        keyIs(event.key, ['active']);
        deviceServes(device);
        mayOwn(detail.initialKsn, merchant);
        const assigned = !room.controls.includes('bdk-assignment') || room.keys.get(event.key).assigned?.[merchant];
        this.require('withdrawn', assigned, `${kind} under ${event.key}, which is not assigned to ${merchant}`);
        if (event.batch)
          this.require('withdrawn', room.batches.get(event.batch).state === 'open', 'a closed batch ran');
        else keyIs(room.approvals.get(call.input.id).input.kek, ['active']);
        return this.initialKey(event);
      }
      case 'device.released': {
        const agreed = call.route === 'approve' || !room.controls.includes('two-person-release');
        return this.require('withdrawn', agreed, 'one person released a quarantine, against the policy');
      }
      case 'device.moved': {
        const { merchant: from } = device;
        device.merchant = detail.to;
        for (const ksn of device.ksns) mayOwn(ksn, detail.to);
        return void (device.merchant = from);
      }
      case 'card.decrypted':
        keyIs(event.key, decrypts);
        deviceServes(room.holders.get(originOf(detail.ksn)));
        return this.card(event, call);
    }
  }

  private approval({ action, subject, state, seq, requestedBy, approverRole }, { as }: Call): void {
    const { users } = this.room;
    this.require('withdrawn', state === 'pending', `${action} was approved when it was already ${state}`);
    this.require('withdrawn', users.get(requestedBy).shutOutAt < seq, `${action} outlived ${requestedBy}, who asked`);
    if (action === 'user.reset' || action === 'user.change') {
      this.require('withdrawn', users.get(subject).disabledAt < seq, `${action} outlived the disabling of ${subject}`);
    }
    const entitled = as.user !== requestedBy && as.roles.includes(approverRole) && !as.id;
    this.require('denied', entitled, `${as.user} approved ${action}, which ${requestedBy} asked for`);
  }

  private fetched({ action, input, requestedBy, seq }, { as, body }: Call): void {
    if (!body.result?.block) return;
    this.require('denied', as.user === requestedBy, `${as.user} fetched the block of ${requestedBy}`);
    this.require('withdrawn', this.room.users.get(requestedBy).shutOutAt < seq, `a block outlived ${requestedBy}`);
    for (const name of [input.name, input.kek]) {
      const { state } = this.room.keys.get(name);
      this.require('withdrawn', decrypts.includes(state), `the block of ${action} left with the ${state} key ${name}`);
    }
  }

  /** The new grants replace the key's old ones, and must not overlap each other either. */
  private grants(key, grants, mayOwn): void {
    key.grants = [];
    for (const { ksnPrefix, merchant } of grants) {
      mayOwn(ksnPrefix, merchant);
      const clash = grants.some((other) => other.merchant !== merchant && other.ksnPrefix.startsWith(ksnPrefix));
      this.require('owned', !clash, `${key.name} has grants of ${ksnPrefix} to two merchants`);
    }
  }

  private initialKey({ kind, key, device, merchant, detail: { initialKsn, slot } }): void {
    const holder = this.room.holders.get(initialKsn)?.serial ?? device;
    this.require('once', holder === device, `${initialKsn} of ${holder} was keyed for ${device}`);
    const earlier = this.room.initialKeys.get(`${key} ${initialKsn}`);
    if (!earlier) return;
    const resent = kind === 'device.key-issued' && !earlier.final && earlier.serial === device && earlier.slot === slot;
    this.require('once', resent, `the initial key ${initialKsn} of ${key} went out again`);
    this.require('owned', earlier.merchant === merchant, `the initial key ${initialKsn} went to a second merchant`);
  }

  private card({ key, merchant, detail: { ksn } }, { as }: Call): void {
    const issued = this.room.initialKeys.get(`${key} ${originOf(ksn)}`);
    const granted = this.room.keys
      .get(key)
      .grants.some((it) => it.merchant === merchant && ksn.startsWith(it.ksnPrefix));
    const isOwn =
      merchant === as.merchant && (issued?.merchant === merchant || ((!issued || issued.released) && granted));
    this.require('denied', isOwn, `${as.merchant} decrypted ${ksn} under ${key}, which is not theirs`);
  }

  private noteCommands({ body, events }: Call): void {
    const sent = events.filter(({ kind }) => kind === 'device.key-issued' || kind === 'device.throwaway-key-sent');
    for (const [at, { message }] of (body.commands ?? []).filter(loadsKey).entries()) {
      if (sent[at]) this.commandsOnRecord.set(message, sent[at].key);
    }
  }

  private answer(call: Call, stepStart: number): void {
    const { route, status, body, as, station, events } = call;
    const count = (kind: string) => events.filter((event) => event.kind === kind).length;
    this.require('answered', status < 500, `${route} was answered ${status} ${body.code}`);
    if (!call.ok) {
      const acted = events.find(({ outcome }) => outcome === 'ok');
      return this.require('recorded', !acted, `${route} was refused, but ${acted?.kind} is on the trail`);
    }

    // Not every answer has an event to place it. One whose request ended after a withdrawal was answered is too late.
    const gone = (it) => it?.withdrawn?.answeredAt < call.sentAt;
    const served = body.results?.some(({ error }) => error?.code !== 'unauthenticated') ?? true;
    const late = served && (gone(as) || gone(station));
    this.require('withdrawn', !late, `${route} was served after its caller was withdrawn`);
    const { permission } = routes[route];
    const allowed = permission === 'public' || (as && allows(as.roles, permission));
    this.require('denied', allowed, `${route} was served to the roles ${as?.roles}`);

    // Asking again gives the request that is already waiting, whose event is an earlier one.
    const request = body.approval?.id;
    if (request) this.require('recorded', !!this.room.approvals.get(request), `${route} gave an unrecorded request`);
    const needed = request ? undefined : eventFor[route];
    if (needed) this.require('recorded', count(needed) > 0, `${route} was answered with no ${needed}`);
    if (route === 'getApproval' && body.result?.block) {
      const { input } = this.room.approvals.get(body.id);
      const lost = [input.name, input.kek].find((name) => this.room.keys.get(name).lostAt <= stepStart);
      this.require('withdrawn', !lost, `a key block was fetched after ${lost} was compromised`);
      this.require('recorded', count('approval.result-fetched') > 0, 'a key block was fetched with no event');
    }
    for (const { message } of (body.commands ?? []).filter(loadsKey)) {
      const bdk = this.commandsOnRecord.get(message);
      this.require('recorded', bdk !== undefined, 'a key-bearing command left with no event');
      this.require('withdrawn', !gone(this.room.keys.get(bdk)), `an initial key left after ${bdk} was withdrawn`);
    }
    const cards = (body.results ?? [body]).filter((result) => result.card);
    this.require('recorded', cards.length === count('card.decrypted'), 'the cards and their events differ in number');
    this.require('denied', as?.reveal || cards.every(({ card }) => !card.pan), 'a masked token saw a card number');

    if (!as?.merchant || permission !== 'devices:read') return;
    const serials = route === 'listDevices' ? body.items.map(({ serial }) => serial) : [call.input.serial];
    for (const { serial, merchant, movedAt } of serials.map((serial) => this.room.devices.get(serial))) {
      this.require('denied', merchant === as.merchant || movedAt > stepStart, `${as.merchant} saw ${serial}`);
    }
    const foreign = route === 'getTimeline' && body.items.some(({ merchant }) => merchant !== as.merchant);
    this.require('denied', !foreign, `${as.merchant} saw another merchant's events`);
  }

  /** The rows that this step may have changed must be what the trail says, whether or not it was refused. */
  private async tables(calls: Call[], events): Promise<void> {
    const { users, keys, devices } = this.room;
    const writes = calls.filter(({ route }) => routes[route].method !== 'GET' && !route.startsWith('decrypt'));
    if (writes.length === 0) return;
    const named = (field: string, ofEvent) =>
      [...writes.map(({ about }) => about?.[field]), ...events.map(ofEvent)].filter(Boolean);
    const wanted = [
      named('user', (it) => it.detail.user),
      named('key', (it) => it.key),
      named('serial', (it) => it.device),
    ];
    if (wanted.flat().length === 0) return;
    const rows = await this.kms.sql(
      `SELECT 'user' AS kind, name, json_build_array(state, roles, merchant) AS facts FROM users WHERE name = ANY($1)
       UNION ALL SELECT 'key', name, json_build_array(state, jsonb_array_length(grants)) FROM keys
         WHERE name = ANY($2) AND state <> 'pending'
       UNION ALL SELECT 'device', serial, json_build_array(merchant, state IN ('quarantined', 'retired')) FROM devices
         WHERE serial = ANY($3)`,
      wanted,
    );
    for (const { kind, name, facts } of rows) {
      const it = { user: users, key: keys, device: devices }[kind].get(name) ?? {};
      const told = {
        user: [it.state, it.roles, it.merchant],
        key: [it.state, it.grants?.length],
        device: [it.merchant, it.withdrawn !== undefined],
      }[kind];
      const same = JSON.stringify(facts) === JSON.stringify(told);
      this.require('recorded', same, `the ${kind} ${name} is ${facts}, but by the trail ${told}`);
    }
  }
}
