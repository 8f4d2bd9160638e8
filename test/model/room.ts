import { initialKsn, parseKsn, toHex } from '#dukpt';
import type { Call } from './wire.js';

/** When something was withdrawn: its place on the trail, and the tick at which the withdrawal was answered. */
export interface Withdrawal {
  seq: number;
  answeredAt: number;
}

/** A login, or with an `id`, a token. */
export interface Credential {
  secret: string;
  id?: string;
  user: string;
  roles: string[];
  merchant: string | null;
  reveal: boolean;
  since: number;
  withdrawn?: Withdrawal;
}

export interface Station {
  name: string;
  certificate: string;
  withdrawn?: Withdrawal;
}

/** Things by name, and in the order in which they came. */
class Register<T> extends Map<string, T> {
  readonly list: T[] = [];

  add(name: string, item: T): T {
    this.set(name, item);
    this.list.push(item);
    return item;
  }
}

export const originOf = (ksn: string) => toHex(initialKsn(parseKsn(ksn)));

/** Every prefix that the model grants has at least this many digits, so entries that differ here cannot overlap. */
const shelfDigits = 9;

/** The model: what the installation holds, worked out from the trail's events in their order. */
export class Room {
  readonly users = new Register();
  readonly credentials: Credential[] = [];
  readonly stations = new Register<Station>();
  readonly keys = new Register();
  readonly devices = new Register();
  readonly batches = new Register();
  readonly approvals = new Register();
  readonly pending = new Set();
  /** By BDK and initial KSN. */
  readonly initialKeys = new Register();
  /** The device that has each initial KSN. */
  readonly holders = new Map();
  /** The policy's controls that are on. */
  controls: string[] = [];
  private readonly shelves = new Map<string, { prefix: string; owner: () => string | undefined }[]>();

  /** The first entry, a grant or a device's KSN, that overlaps this prefix and is another merchant's. */
  rivalOf(prefix: string, merchant: string) {
    return this.shelves.get(prefix.slice(0, shelfDigits))?.find((entry) => {
      const overlaps = entry.prefix.startsWith(prefix) || prefix.startsWith(entry.prefix);
      return overlaps && (entry.owner() ?? merchant) !== merchant;
    });
  }

  addUser(name: string, roles: string[], merchant: string | null, state: string) {
    return this.users.add(name, { name, roles, merchant, state, shutOutAt: 0, disabledAt: 0, credentials: [] });
  }

  addCredential(terms: Partial<Credential>, seq: number): void {
    const { roles, merchant, credentials } = this.users.get(terms.user);
    const credential = { roles, merchant, reveal: merchant !== null, since: seq, ...terms } as Credential;
    this.credentials.push(credential);
    credentials.push(credential);
  }

  apply(event, call: Call): void {
    const { seq, kind, detail } = event;
    const now = { seq, answeredAt: call.answeredAt };
    const user = this.users.get(detail.user);
    const key = this.keys.get(event.key);
    const device = this.devices.get(event.device);
    const approval = this.approvals.get(detail.approval);
    const shutOut = (changes: object) => {
      Object.assign(user, changes, { shutOutAt: seq });
      for (const credential of user.credentials.splice(0)) credential.withdrawn ??= now;
    };
    const endStation = () => {
      const station = this.stations.get(detail.station);
      if (station) station.withdrawn ??= now;
    };

    switch (kind) {
      case 'user.created':
        return void this.addUser(detail.user, detail.roles, event.merchant, 'invited');
      case 'user.activated':
        return void (user.state = 'active');
      case 'user.changed':
        return shutOut({ roles: detail.roles, merchant: event.merchant });
      case 'user.reset':
        return shutOut({ state: 'invited' });
      case 'user.disabled':
        return shutOut({ state: 'disabled', disabledAt: seq });
      case 'login.succeeded':
        return this.addCredential({ user: event.actor, secret: call.body.token }, seq);
      case 'login.ended':
        return void (call.as.withdrawn ??= now);
      case 'token.created': {
        const { token: id, roles, reveal } = detail;
        const { merchant, actor } = event;
        return this.addCredential({ id, user: actor, roles, merchant, reveal, secret: call.body.token }, seq);
      }
      case 'token.revoked':
        return void (this.credentials.findLast(({ id }) => id === detail.token).withdrawn ??= now);

      case 'station.enrolled':
        return void this.stations.add(event.station, { name: event.station, certificate: call.body.certificate });
      case 'station.invited':
      case 'station.revoked':
        return endStation();

      case 'approval.requested': {
        const { input, about, body } = call;
        const request = { ...detail, id: detail.approval, seq, input, about, given: body.approval?.result };
        return void this.pending.add(this.approvals.add(request.id, { ...request, state: 'pending' }));
      }
      case 'approval.granted':
      case 'approval.rejected':
        this.pending.delete(approval);
        return void Object.assign(approval, { state: kind.split('.')[1], answer: call.body.result });

      case 'key.created':
        return void this.keys.add(event.key, { name: event.key, type: detail.type, state: 'active', grants: [] });
      case 'key.granted':
        key.grants = detail.grants;
        for (const { ksnPrefix, merchant } of key.grants) {
          const inForce = () => key.grants === detail.grants && key.state !== 'compromised';
          this.enter(ksnPrefix, () => (inForce() ? merchant : undefined));
        }
        return;
      case 'key.decrypt-only':
      case 'key.suspended':
      case 'key.compromised':
        if (kind === 'key.compromised') key.lostAt = seq;
        return void Object.assign(key, { state: kind.slice(4), before: key.state, withdrawn: key.withdrawn ?? now });
      case 'key.assigned':
      case 'key.unassigned':
        return void (key.assigned = { ...key.assigned, [event.merchant]: kind === 'key.assigned' });
      case 'policy.changed':
        return void (this.controls = detail.controls);
      case 'ksn.released':
        device.ksns = device.ksns.filter((ksn) => ksn !== detail.initialKsn);
        for (const issued of device.initialKeys.filter(({ ksn }) => ksn === detail.initialKsn)) {
          Object.assign(issued, { final: true, released: true });
        }
        return void this.holders.delete(detail.initialKsn);
      case 'key.resumed':
        return void Object.assign(key, { state: key.before }, key.before === 'active' && { withdrawn: undefined });
      case 'key.destroyed':
        return void Object.assign(key, { state: 'destroyed', grants: [], withdrawn: key.withdrawn ?? now });

      case 'batch.approved': {
        const { input, about } = this.approvals.get(call.input.id);
        const serials = input.file.toString().trim().split('\n').slice(1);
        const batch = { name: event.batch, merchant: event.merchant, state: 'open', serials, key: about.key };
        return void this.batches.add(event.batch, batch);
      }
      case 'batch.closed':
        return void (this.batches.get(event.batch).state = 'closed');

      case 'run.started':
        return this.claim(event, detail.ksn);
      case 'device.key-issued':
      case 'device.key-found':
      case 'device.key-exported': {
        this.claim(event, detail.initialKsn);
        const { device: serial, merchant, key: bdk } = event;
        const issued = { serial, merchant, key: bdk, ksn: detail.initialKsn, slot: detail.slot };
        const name = `${bdk} ${issued.ksn}`;
        if (this.initialKeys.has(name)) return;
        const added = this.initialKeys.add(name, { ...issued, final: kind.endsWith('exported') });
        return void this.devices.get(serial).initialKeys.push(added);
      }
      case 'device.key-proven':
        return void (this.initialKeys.get(`${event.key} ${originOf(detail.ksn)}`).final = true);
      case 'device.moved':
        return void Object.assign(device, { merchant: detail.to, movedAt: seq });
      case 'device.quarantined':
      case 'device.retired':
        return void (device.withdrawn = kind.split('.')[1]);
      case 'device.released':
        return void (device.withdrawn = undefined);
      case 'device.provisioned':
      case 'device.failed':
        // Release 0.1.0 recorded a release in this way.
        if (call.route === 'setDeviceState') device.withdrawn = undefined;
    }
  }

  private claim({ device: serial, merchant }, ksn: string | undefined): void {
    const device =
      this.devices.get(serial) ?? this.devices.add(serial, { serial, merchant, movedAt: 0, ksns: [], initialKeys: [] });
    if (!ksn || device.ksns.includes(ksn)) return;
    device.ksns.push(ksn);
    this.holders.set(ksn, device);
    this.enter(ksn, () => (this.holders.get(ksn) === device ? device.merchant : undefined));
  }

  private enter(prefix: string, owner: () => string | undefined): void {
    const shelf = prefix.slice(0, shelfDigits);
    this.shelves.set(shelf, [...(this.shelves.get(shelf) ?? []), { prefix, owner }]);
  }
}
