import { setTimeout as sleep } from 'node:timers/promises';
import { isTcp, LinkError, type Wire } from '#link';
import type { Bezel5Link } from './link.js';
import { QUIET_MS } from './replies.js';

const REOPEN_MS = 250;

const ignoringLinkErrors = (work: Promise<unknown>) =>
  work.catch((error) => {
    if (!(error instanceof LinkError)) throw error;
  });

async function reopen(wire: Wire): Promise<boolean> {
  await wire.close();
  await sleep(REOPEN_MS);
  await ignoringLinkErrors(wire.open());
  return wire.isOpen;
}

/**
 * Waits for the power-on character. A USB port vanishes with its reader's power, and the character may be gone before
 * it can be opened again, so such a port's return counts too. A TCP connection can drop for other reasons, and does not.
 */
export async function awaitRestart(
  link: Bezel5Link,
  timeoutMs: number,
  prompt: () => void,
  signal?: AbortSignal,
): Promise<boolean> {
  const { wire } = link;
  await link.hasRestarted();
  link.sawPowerOn = false;
  link.identityConfirmed = false;
  prompt();
  const deadline = performance.now() + timeoutMs;
  while (!link.sawPowerOn && performance.now() < deadline && !signal?.aborted) {
    if (wire.isOpen)
      await ignoringLinkErrors(wire.moreBy(performance.now() + QUIET_MS).then(() => link.hasRestarted()));
    else if ((await reopen(wire)) && !isTcp(wire.port)) return true;
  }
  return link.sawPowerOn;
}
