// Exits 0 if the service or worker with this environment is ready.
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { dataFiles } from '#kms/settings/data-folder';
import { loadSettings } from '#kms/settings/settings';

try {
  const { host, port, tls, dataDir } = loadSettings(process.env);
  const secure = tls !== undefined || existsSync(join(dataDir, dataFiles.serverCertificate));
  const { get } = await import(secure ? 'node:https' : 'node:http');
  const request = get({
    host: host === '0.0.0.0' || host === '::' ? '127.0.0.1' : host,
    port,
    path: '/v1/ready',
    signal: AbortSignal.timeout(8000),
    // The probe sends nothing secret, and an operator's certificate need not name this address.
    rejectUnauthorized: false,
  });
  const [answer] = await once(request, 'response');
  console.log(Buffer.concat(await answer.toArray()).toString());
  process.exitCode = answer.statusCode === 200 ? 0 : 1;
} catch (error) {
  console.log(error.message);
  process.exitCode = 1;
}
