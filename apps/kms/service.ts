import type { AddressInfo } from 'node:net';
import { createSecureContext } from 'node:tls';
import type { Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import type { Status } from '#api';
import { mintStaffToken } from './access/tokens.js';
import { AppModule } from './app.module.js';
import { system, Trail } from './audit/trail.js';
import { configureServer, createAdapter, type TlsFiles } from './bootstrap/server.js';
import { loggingInByTurns, prepareToServe } from './bootstrap/unsealing.js';
import { Custody } from './custody/custody.js';
import { Database } from './database/database.js';
import { hasEmbeddedCluster } from './database/embedded.js';
import { InstallationRecord } from './database/entities/installation.entity.js';
import { JobsService } from './jobs/jobs.service.js';
import { Log } from './log.js';
import { conflict, forbidden, invalid } from './problem.js';
import { dataFiles, readDataFile, serverCertificate } from './settings/data-folder.js';
import type { Settings } from './settings/settings.js';
import { second } from './time.js';

export interface Service {
  url: string;
  status(): Status;
  /** A fresh token with every staff role. Test installations only. */
  localToken(): Promise<string>;
  /** One of the service's own parts, for tests and benchmarks. */
  get<Part>(part: Type<Part> | (NewableFunction & { prototype: Part })): Part;
  /** Finishes the requests and jobs in hand, then stops everything that was started. */
  close(): Promise<void>;
}

/** How long requests in hand may take to finish when the service stops. */
const drainTime = 10 * second;

const notInitialised = (where: string) =>
  conflict('not_initialised', `There is no installation in ${where}. Run \`keyroom init\` first.`);

export async function startService(settings: Settings, { api = true, workers = true } = {}): Promise<Service> {
  if (!settings.databaseUrl && !hasEmbeddedCluster(settings.dataDir)) throw notInitialised(settings.dataDir);
  const log = new Log(settings.logLevel);
  const opened: (() => Promise<void>)[] = [];
  const closeAll = async () => {
    for (const close of opened.splice(0).reverse())
      await close().catch((error: unknown) => log.fault(error, 'stopping'));
  };

  try {
    const database = await Database.open(settings);
    opened.push(() => database.close());
    await database.migrate();
    const [installation] = await database.db.find(InstallationRecord);
    if (!installation) throw notInitialised(settings.databaseUrl ? 'the database of DATABASE_URL' : settings.dataDir);
    const custody = await Custody.start(
      installation,
      settings,
      (opening, byToken) => prepareToServe(database, opening, byToken),
      loggingInByTurns(database),
    );
    database.authenticateRowsWith((text) => custody.keyring.rowMac(text));
    opened.push(() => custody.close());

    const tls = await tlsFor(settings, installation);
    const module = AppModule.forRoot({ settings, log, database, custody });
    const options = { logger: false, abortOnError: false, bodyParser: false } as const;
    const app = await NestFactory.create<NestFastifyApplication>(module, createAdapter(tls), options);
    opened.push(() => drain(app));
    configureServer(app, { api, tls: tls !== undefined });
    await app.init();
    if (workers) await app.get(JobsService).start();
    const url = await listen(app, settings, tls !== undefined);
    log.logger.info({ url, ...custody.status(), api, workers }, 'listening');

    let closing: Promise<void> | undefined;
    return {
      url,
      status: () => custody.status(),
      localToken() {
        if (custody.production) throw forbidden('test_only', 'A production installation has only named users.');
        return app.get(Trail).change(system, mintStaffToken);
      },
      get: (part) => app.get(part),
      close: () => (closing ??= closeAll()),
    };
  } catch (error) {
    await closeAll();
    throw error;
  }
}

/** The operator's own certificate if one is set; in production, otherwise the one from the internal CA. */
async function tlsFor({ tls, dataDir }: Settings, installation: InstallationRecord): Promise<TlsFiles | undefined> {
  if (!tls && installation.environment === 'test') return undefined;
  const cert = await serverCertificate({ tls, dataDir });
  const key = tls?.key ?? (await readDataFile(dataDir, dataFiles.serverKey));
  if (!cert || !key) {
    throw invalid(
      'no_tls',
      `Production needs TLS, and ${dataDir}/tls is missing. Set KEYROOM_TLS_CERT_FILE and KEYROOM_TLS_KEY_FILE.`,
    );
  }
  try {
    createSecureContext({ cert, key });
  } catch (error) {
    throw invalid(
      'invalid_setting',
      `The TLS certificate and key cannot be used together: ${(error as Error).message}.`,
    );
  }
  return { cert, key, ca: installation.caCertificate ?? undefined };
}

async function listen(app: NestFastifyApplication, { host, port }: Settings, tls: boolean): Promise<string> {
  try {
    await app.listen(port, host);
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    if (code === 'EADDRINUSE')
      throw conflict('port_busy', `Port ${port} on ${host} is in use. Choose another with --port.`);
    throw syscall ? invalid('invalid_setting', `Cannot listen on ${host} port ${port} (${code}).`) : error;
  }
  const bound = (app.getHttpServer().address() as AddressInfo).port;
  const reachable = host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host;
  return `${tls ? 'https' : 'http'}://${reachable.includes(':') ? `[${reachable}]` : reachable}:${bound}`;
}

async function drain(app: NestFastifyApplication): Promise<void> {
  const server = app.getHttpServer();
  // A connection that goes idle after the server has stopped listening would otherwise wait out its keep-alive.
  const sweeper = setInterval(() => server.closeIdleConnections(), 50);
  const deadline = setTimeout(() => server.closeAllConnections(), drainTime);
  try {
    await app.close();
  } finally {
    clearInterval(sweeper);
    clearTimeout(deadline);
  }
}
