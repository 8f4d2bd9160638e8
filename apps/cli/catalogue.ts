import type { Definition } from './command.js';

type Entry = [summary: string, load: () => Promise<Definition>];

const from =
  <Name extends string>(file: () => Promise<Record<Name, Definition>>, name: Name) =>
  async () =>
    (await file())[name];

const alerts = () => import('./commands/alerts.js');
const aids = () => import('./commands/aids.js');
const approvals = () => import('./commands/approvals.js');
const audit = () => import('./commands/audit.js');
const backups = () => import('./commands/backups.js');
const batches = () => import('./commands/batches.js');
const caKeys = () => import('./commands/ca-keys.js');
const ceremonies = () => import('./commands/ceremonies.js');
const custody = () => import('./commands/custody.js');
const decrypt = () => import('./decrypt/command.js');
const demo = () => import('./demo/command.js');
const devices = () => import('./commands/devices.js');
const facility = () => import('./commands/facility.js');
const keyBlocks = () => import('./commands/key-blocks.js');
const keys = () => import('./commands/keys.js');
const logins = () => import('./commands/logins.js');
const macs = () => import('./commands/macs.js');
const merchants = () => import('./commands/merchants.js');
const partners = () => import('./commands/partners.js');
const policy = () => import('./commands/policy.js');
const profiles = () => import('./commands/profiles.js');
const reader = () => import('./reader/command.js');
const reports = () => import('./commands/reports.js');
const service = () => import('./commands/service.js');
const setup = () => import('./commands/setup.js');
const shifts = () => import('./commands/shifts.js');
const shipping = () => import('./commands/shipping.js');
const simulate = () => import('./commands/simulate.js');
const simulatePad = () => import('./commands/simulate-pad.js');
const stations = () => import('./commands/stations.js');
const tls = () => import('./commands/tls.js');
const tokens = () => import('./commands/tokens.js');
const users = () => import('./commands/users.js');
const webhooks = () => import('./commands/webhooks.js');

/** Every top-level command under its heading in the help. A command's file is loaded only when it is named. */
export const catalogue: Record<string, Record<string, Entry>> = {
  'Try it': {
    demo: ['Key simulated readers, decrypt their swipes and show the trail', from(demo, 'demo')],
    simulate: ['Run a Bezel5 in software', from(simulate, 'simulate')],
    'simulate-pad': ['Run a PP791 PIN pad in software', from(simulatePad, 'simulatePad')],
    console: ['Print a link that opens the console, logged in (test only)', from(logins, 'consoleLink')],
  },
  'The service': {
    setup: ['Create a production installation, by answering a few questions', from(setup, 'setup')],
    init: ['Create an installation', from(service, 'init')],
    serve: ['Run the service', from(service, 'serve')],
    worker: ['Run background work alone', from(service, 'worker')],
    status: ['Show the environment, whether it is sealed, and the next step', from(custody, 'status')],
    unseal: ['Give one share of the master key', from(custody, 'unseal')],
    seal: ['Make every replica forget the master key', from(custody, 'seal')],
    'master-key': ['Rotate the master key', from(ceremonies, 'masterKey')],
    custody: ['Move the keys into a token, or let a token unseal the service', from(custody, 'custody')],
    hsm: ['Check a PKCS#11 token, and confirm its clone', from(custody, 'hsm')],
    tls: ['Issue server certificates', from(tls, 'tls')],
    backup: ['Write an encrypted backup of the running service', from(backups, 'backup')],
    restore: ['Bring a backup up on an empty installation', from(backups, 'restore')],
  },
  'People and access': {
    login: ['Log in with a password and a one-time code, or by single sign-on', from(logins, 'login')],
    logout: ['End the saved login', from(logins, 'logout')],
    whoami: ['Show who you are logged in as', from(logins, 'whoami')],
    user: ['Invite people and set their roles', from(users, 'user')],
    token: ['Make and revoke tokens for programs', from(tokens, 'token')],
    merchant: ['Add merchants and set their policy', from(merchants, 'merchant')],
    approval: ["Review and decide other people's requests", from(approvals, 'approval')],
    policy: ["Show and set the room's controls", from(policy, 'policy')],
  },
  Keys: {
    key: ['Generate, import, export and withdraw keys', from(keys, 'key')],
    ceremony: ['Enter or generate a key in components', from(ceremonies, 'ceremony')],
    partner: ['Pin the certificates of those you exchange keys with', from(partners, 'partner')],
    keyblock: ['Read TR-31 key blocks, offline', from(keyBlocks, 'keyblock')],
    capk: ["Check and import card schemes' CA keys", from(caKeys, 'capk')],
  },
  'The line': {
    profile: ['Define the keys and settings that readers get', from(profiles, 'profile')],
    aid: ["Turn an acquirer's application file into a profile's applications", from(aids, 'aid')],
    batch: ['Approve and reconcile lists of readers', from(batches, 'batch')],
    shift: ['Open, join and end the shifts in which two people key readers', from(shifts, 'shift')],
    station: ['Provision, inspect and qualify readers', from(stations, 'station')],
    device: ['Look up, quarantine and retire devices', from(devices, 'device')],
    track: ["Record and look up each reader's chain of custody", from(shipping, 'track')],
    carton: ['Pack, ship and unpack cartons of readers', from(shipping, 'carton')],
    webhook: ['Send device, batch and alert events to other systems', from(webhooks, 'webhook')],
  },
  'In a machine': {
    reader: ['Take a card, and work the display of a Bezel5; needs no service', from(reader, 'reader')],
  },
  'Card data and evidence': {
    decrypt: ['Decrypt a swipe, or a file of them', from(decrypt, 'decrypt')],
    alert: ['List and acknowledge signs of tampering', from(alerts, 'alert')],
    mac: ["Verify a reader's MAC, or generate a response's", from(macs, 'mac')],
    audit: ['Search, export and verify the audit trail', from(audit, 'audit')],
    report: ['Make reports in PDF, CSV or JSON', from(reports, 'report')],
    facility: ['Name the facility and its people, for reports', from(facility, 'facility')],
  },
};
