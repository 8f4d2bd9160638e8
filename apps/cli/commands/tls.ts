import { existsSync } from 'node:fs';
import { command, group } from '../command.js';
import { call } from '../connection/connect.js';
import { newKeyPair } from '../connection/key-pair.js';
import { Failure } from '../io/failure.js';
import { writeOutput } from '../io/files.js';
import { shellWord } from '../io/layout.js';
import { many, required, text } from '../options.js';
import { saveResult, waitingFor } from '../views/approval.js';

export const tls = group({
  issue: command({
    summary: "Make a server's key here, and ask the internal CA for its certificate",
    options: {
      host: required(many(text('name', 'a host name or IP address that clients will use'))),
      keyOut: required(text('file', 'where to write the private key')),
      out: required(text('file', 'where to write the certificate')),
    },
    async run({ host, keyOut, out }) {
      if (existsSync(keyOut)) throw new Failure('file_exists', `${keyOut} exists, and may be in use. Name a new file.`);
      const { publicKey, privateKey } = await newKeyPair();
      const { approval } = await call('issueServerCertificate', { hosts: host, publicKey });
      await writeOutput(keyOut, privateKey, { secret: true });
      const next =
        approval.state === 'pending'
          ? [
              waitingFor(approval),
              `Then write the certificate: keyroom approval show ${approval.shortName} --out ${shellWord(out)}`,
            ]
          : await saveResult(approval, out);
      return { json: { approval, keyFile: keyOut }, text: [`Wrote ${keyOut}.`, next] };
    },
  }),
});
