import { randomBytes, randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { policyControls, routes, type Status } from '#api';
import { toHex } from '#dukpt';
import { authorityContext, createAuthority, issueServerCertificate, newKeyPair } from '../access/certificates.js';
import { requireCertifiable } from '../access/hosts.js';
import { mintStaffToken } from '../access/tokens.js';
import { invited, newInvitationPart } from '../access/users.js';
import type { Change } from '../audit/change.js';
import { system, Trail } from '../audit/trail.js';
import type { Backend } from '../custody/backend.js';
import { Custody } from '../custody/custody.js';
import { Keyring } from '../custody/keyring.js';
import { masterIdOf, Pkcs11Backend } from '../custody/pkcs11/backend.js';
import { checkToken, requireFit } from '../custody/pkcs11/check.js';
import { Token } from '../custody/pkcs11/token.js';
import { digestShares, splitMasterKey } from '../custody/shares.js';
import { SoftwareBackend } from '../custody/software.js';
import { Database } from '../database/database.js';
import { InstallationRecord } from '../database/entities/installation.entity.js';
import { policyId, PolicyRecord } from '../database/entities/policy.entity.js';
import { UserRecord } from '../database/entities/user.entity.js';
import { conflict, invalid } from '../problem.js';
import { nameFacility } from '../reports/facility.js';
import { dataFiles, readDataFile, writeDataFile } from '../settings/data-folder.js';
import type { Settings } from '../settings/settings.js';
import { encryptTo, requireRecipients } from './holders.js';

interface Production {
  environment: 'production';
  administrators: string[];
  shares: number;
  threshold: number;
  hosts: string[];
  /** The name that heads each report. */
  facility?: string;
  /** Turns on every control of the room's policy. */
  strict?: boolean;
  /** Marks it for good as not real. */
  rehearsal?: boolean;
  /** An age public key for each share, in order. */
  shareRecipients?: string[];
  /** An age public key for each administrator's invitation, by name. */
  invitationRecipients?: Map<string, string>;
}

/** Everything secret in it is shown this once. A share or invitation that has a recipient is an armoured age file. */
export interface Initialised extends Pick<Status, 'environment' | 'custody'> {
  token?: string;
  shares?: string[];
  invitations?: { name: string; invitation: string }[];
  caFile?: string;
}

/** Makes an installation, which is test or production for good. */
export async function initialise(
  settings: Settings,
  terms: ({ environment: 'test' } | Production) & {
    /** Key types that the token need not serve. */ without?: string[];
  },
): Promise<Initialised> {
  const production = terms.environment === 'production' ? await checkTerms(terms, settings) : undefined;
  const inShares = production && !settings.pkcs11;
  let master = randomBytes(32);
  const shares = inShares ? await splitMasterKey(master, production.shares, production.threshold) : undefined;
  const shown =
    shares &&
    (await Promise.all(shares.map((share, at) => encryptTo(production?.shareRecipients?.[at], toHex(share)))));

  const database = await Database.open(settings);
  try {
    await database.migrate();
    return await database.exclusively(async () => {
      if (await database.db.exists(InstallationRecord)) {
        throw conflict('already_initialised', 'There is an installation here already. Nothing was changed.');
      }
      if (settings.pkcs11) requireFit(await checkToken(settings), terms.without ?? []);
      if (!production && !settings.pkcs11) master = await testMasterKey(settings);
      const installation = database.db.create(InstallationRecord, {
        id: randomUUID(),
        environment: terms.environment,
        rehearsal: production?.rehearsal ?? false,
        custody: settings.pkcs11 ? 'pkcs11' : 'software',
        masterGeneration: 1,
        sealCount: 0,
        restored: false,
        autoUnseal: null,
        caCertificate: null,
        caKey: null,
        shares: shares && production ? digestShares(shares, production.threshold) : null,
      });
      const backend = settings.pkcs11
        ? await Pkcs11Backend.connect(new Token(settings.pkcs11), masterIdOf(installation.id), true)
        : new SoftwareBackend(master);
      try {
        const made = await install(database, backend, installation, settings, production);
        return {
          environment: installation.environment,
          custody: installation.custody,
          shares: shown,
          ...made,
        };
      } finally {
        await backend.close();
      }
    });
  } finally {
    master.fill(0);
    await database.close();
  }
}

async function install(
  database: Database,
  backend: Backend,
  installation: InstallationRecord,
  { dataDir }: Settings,
  production: Production | undefined,
): Promise<Partial<Initialised>> {
  const keyring = Keyring.generate();
  installation.wrappedSecrets = await keyring.wrap(backend, installation);
  const custody = new Custody(installation);
  await custody.open(backend);
  database.authenticateRowsWith(keyring.rowMac);

  if (production) {
    const authority = await createAuthority(installation.id);
    const server = await newKeyPair();
    const hosts = [...new Set([...production.hosts, 'localhost', '127.0.0.1', '::1'])];
    installation.caCertificate = authority.certificate;
    installation.caKey = keyring.encrypt(authorityContext, Buffer.from(authority.privateKey));
    await writeDataFile(dataDir, dataFiles.caCertificate, authority.certificate);
    await writeDataFile(dataDir, dataFiles.serverKey, server.privateKey);
    await writeDataFile(
      dataDir,
      dataFiles.serverCertificate,
      issueServerCertificate(authority, hosts, server.publicKey),
    );
  }

  return new Trail(database, custody).change(system, async (change) => {
    const { id, environment, shares } = installation;
    await change.db.insert(InstallationRecord, installation);
    const controls = production?.strict ? [...policyControls] : [];
    await change.db.insert(PolicyRecord, { id: policyId, controls });
    const detail = {
      id,
      environment,
      custody: installation.custody,
      threshold: shares?.threshold,
      shares: shares?.digests.length,
      controls,
    };
    change.record({ kind: 'installation.created', detail });
    if (!production) return { token: await mintStaffToken(change) };
    if (production.facility !== undefined) await nameFacility(change, production.facility.trim());
    return {
      invitations: await inviteAll(change, production),
      caFile: join(dataDir, dataFiles.caCertificate),
    };
  });
}

async function inviteAll(change: Change, terms: Production): Promise<Initialised['invitations']> {
  const invitations = [];
  for (const name of terms.administrators) {
    const { part: invitation, digest } = newInvitationPart();
    await change.db.insert(UserRecord, { name, roles: ['administrator'], ...invited([digest]) });
    change.record({ kind: 'user.created', detail: { user: name, roles: ['administrator'] } });
    invitations.push({ name, invitation: await encryptTo(terms.invitationRecipients?.get(name), invitation) });
  }
  return invitations;
}

/** A key file that is there already may be another database's, so it is used and never replaced. */
async function testMasterKey({ masterKey, dataDir }: Settings): Promise<Buffer<ArrayBuffer>> {
  let hex = masterKey ?? (await readDataFile(dataDir, dataFiles.masterKey));
  if (hex === undefined) await writeDataFile(dataDir, dataFiles.masterKey, (hex = `${toHex(randomBytes(32))}\n`));
  return Buffer.from(hex.trim(), 'hex');
}

async function checkTerms(terms: Production, settings: Settings): Promise<Production> {
  const { administrators, hosts, shareRecipients, invitationRecipients } = terms;
  if (settings.masterKey) throw invalid('invalid_setting', 'KEYROOM_MASTER_KEY is for test installations. Unset it.');
  if (new Set(administrators).size !== administrators.length || administrators.length < 2) {
    throw invalid(
      'too_few_administrators',
      'Name at least two different administrators: each approves what another asks.',
    );
  }
  for (const name of administrators) {
    const fault = routes.createUser.input.shape.name.safeParse(name).error?.issues[0];
    if (fault) throw invalid('invalid_name', `"${name}" cannot be a user's name: ${fault.message}.`);
  }
  const [fault] = routes.nameFacility.input.safeParse({ name: terms.facility ?? null }).error?.issues ?? [];
  if (fault) throw invalid('invalid_name', `That cannot be the facility's name: ${fault.message}.`);
  requireCertifiable(hosts);
  if (shareRecipients) {
    if (settings.pkcs11) throw invalid('invalid_recipient', 'With a token there are no shares to encrypt.');
    if (shareRecipients.length > terms.shares)
      throw invalid('invalid_recipient', 'There are more age keys than shares.');
    await requireRecipients(
      'share',
      Array.from({ length: terms.shares }, (_, at) => [`share ${at + 1}`, shareRecipients[at]]),
    );
  }
  if (invitationRecipients) {
    if ([...invitationRecipients.keys()].some((name) => !administrators.includes(name))) {
      throw invalid('invalid_recipient', 'An age key is given for someone who is not among the administrators.');
    }
    await requireRecipients(
      'invitation',
      administrators.map((name) => [name, invitationRecipients.get(name)]),
    );
  }
  return terms;
}
