// The program that ModuleProcess starts. It loads one PKCS#11 module, and makes the calls that its parent sends.
import { createRequire } from 'node:module';
import type * as Cryptoki from 'pkcs11js';
import type { Reply, Request } from './module-process.js';

const { PKCS11 } = createRequire(import.meta.url)('pkcs11js') as typeof Cryptoki;
const api = new PKCS11() as unknown as Record<string, (...args: unknown[]) => unknown>;

async function answer({ id, calls }: Request): Promise<Reply> {
  const results: unknown[] = [];
  for (const [call, ...args] of calls) {
    try {
      if (!api[call]) throw new Error('There is no such function.');
      results.push(await api[call](...args));
    } catch (error) {
      const { message, code } = error as Error & { code?: number };
      const [, returnCode, number = code] = /^(CKR_\w+)(?::(\d+))?/.exec(message) ?? [];
      return { id, failure: { call, message, returnCode, number: Number(number) } };
    }
  }
  return { id, results };
}

process.on('message', (request: Request) => {
  void answer(request).then((reply) => process.send?.(reply, () => undefined));
});
// An ordinary exit would wait for a call that hangs.
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
// A signal to the whole group must leave the service its token while it finishes the requests in hand.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
