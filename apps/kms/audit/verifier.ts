import { createPublicKey, type KeyObject } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { ArchivedRange, ArchiveRecord, Checkpoint, Verification } from '#api';
import { invalid } from '../problem.js';
import { archiveStatement, ArchiveSummary, rangeOf } from './archive-format.js';
import { ChainVerifier, requireKnownFormat, type Position } from './chain-verifier.js';
import type { StoredEvent } from './chain.js';
import { formatOf, linesOf, readOpening, readRecord, type Opening } from './export-lines.js';
import { signedBy } from './handover.js';

/** An archive file's result has its record. `events` is then the number of its last sound event. */
export type FileVerification = Verification & { archive?: ArchiveRecord };

/** Checks the records of one kind of file. */
interface FileCheck {
  chain: ChainVerifier;
  add(event: StoredEvent): void;
  /** False if the record is not the kind that ends this file. */
  close(record: Checkpoint | ArchiveRecord): boolean;
  archive?: ArchiveRecord;
}

/** Verifies an export or an archive file with the public key alone, in constant memory. */
export async function verifyExport(bytes: AsyncIterable<Uint8Array>, publicKeyPem: string, earlier?: Checkpoint) {
  const trusted = readPublicKey(publicKeyPem);
  return verifyFile(bytes, (opening) =>
    opening?.type === 'archive-opening'
      ? archiveCheck(opening, [trusted], earlier)
      : exportCheck(opening, trusted, earlier),
  );
}

/**
 * Verifies an archive file against the ranges that a verified trail names. Those vouch for it, so it does not matter
 * which of the trail's keys signed it. `earlier` must be known to be genuine.
 */
export async function verifyArchiveOf(
  ranges: ArchivedRange[],
  bytes: AsyncIterable<Uint8Array>,
  earlier?: Position,
): Promise<FileVerification> {
  const result = await verifyFile(bytes, (opening) => {
    if (opening?.type !== 'archive-opening') throw invalid('not_an_archive', 'This is not an archive of the trail.');
    const check = archiveCheck(opening, undefined);
    const end = ranges.find(({ first }) => first === opening.first)?.last ?? 0;
    if (earlier && earlier.events <= end) check.chain.require(earlier);
    return check;
  });
  const { archive } = result;
  if (!result.ok || !archive || ranges.some((range) => isDeepStrictEqual(range, rangeOf(archive)))) return result;
  return { ok: false, events: 0, firstBad: { seq: archive.first, reason: 'the trail records no such archive' } };
}

async function verifyFile(
  bytes: AsyncIterable<Uint8Array>,
  begin: (opening: Opening | undefined) => FileCheck,
): Promise<FileVerification> {
  let check: FileCheck | undefined;
  let closed = false;
  let last = '';
  for await (const lines of linesOf(bytes)) {
    for (const line of lines) {
      if (line.trim() === '') continue;
      last = line;
      if (!check) {
        const opening = readOpening(line);
        check = begin(opening);
        if (opening) continue;
      }
      if (check.chain.failed) continue;
      const record = readRecord(line);
      if (closed) check.chain.fail('something follows the closing record');
      else if (record && 'seq' in record) check.add(record);
      else if (record && check.close(record)) closed = true;
      else check.chain.fail('its line is not an audit event');
    }
  }
  // Events of a newer format would look like tampering, and only the closing record says which format they have.
  requireKnownFormat(formatOf(last));
  const { chain, archive } = check ?? begin(undefined);
  if (!closed) chain.failAtEnd('the export is cut off: it has no closing record');
  const result = chain.result();
  return result.ok && archive ? { ...result, archive } : result;
}

function exportCheck(
  opening: Extract<Opening, { type: 'opening' }> | undefined,
  trusted: KeyObject,
  earlier?: Checkpoint,
) {
  const archives = opening && 'archives' in opening ? opening.archives : [];
  const chain = new ChainVerifier(trusted, { keys: opening?.keys, earlier, archives });
  return {
    chain,
    add: (event) => chain.add(event),
    close(record) {
      if (record.type !== 'archive') chain.close(record);
      return record.type !== 'archive';
    },
  } satisfies FileCheck;
}

/** The record's signature covers every line, so it alone is checked against a trusted key. */
function archiveCheck(
  { first, prev, keys }: Extract<Opening, { type: 'archive-opening' }>,
  signers: KeyObject[] | undefined,
  earlier?: Checkpoint,
): FileCheck {
  const [trusted = keys[0] as KeyObject] = signers ?? [];
  const chain = new ChainVerifier(trusted, { keys, earlier, start: { events: first - 1, hash: prev } });
  if (earlier && earlier.events < first) {
    throw invalid('bad_checkpoint', `The checkpoint is from before this archive, which starts at event ${first}.`);
  }
  const summary = new ArchiveSummary();
  const check: FileCheck = {
    chain,
    add(event) {
      chain.add(event);
      if (!chain.failed) summary.add(event);
    },
    close(record) {
      if (record.type !== 'archive') return false;
      const { events: last, hash } = chain.head;
      if (signers && !signedBy(trusted, archiveStatement(record), record.signature)) {
        chain.fail(
          "the archive's signature is wrong: it was altered, or this is not the key of the day it was made",
          first,
        );
      } else if (!isDeepStrictEqual(record, { ...record, ...summary.facts, first, last, hash })) {
        chain.fail("the archive's events are not those that its closing record describes", first);
      }
      check.archive = record;
      return true;
    },
  };
  return check;
}

function readPublicKey(pem: string): KeyObject {
  try {
    const key = createPublicKey(pem);
    if (key.asymmetricKeyType === 'ed25519') return key;
  } catch {
    // Reported below.
  }
  throw invalid(
    'bad_public_key',
    'The public key is not an Ed25519 key in PEM. Get it with `keyroom audit public-key`.',
  );
}
