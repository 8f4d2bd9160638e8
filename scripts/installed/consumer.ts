// Compiled and run beside an installed Keyroom. Each expected error shows that a library's types are not `any`.
import assert from 'node:assert/strict';
import { KeyroomClient, routes } from 'keyroom/api';
import * as card from 'keyroom/card';
import { deriveInitialKey, parseHex, toHex } from 'keyroom/dukpt';
import * as intake from 'keyroom/intake';
import { parseKeyBlockHeader } from 'keyroom/keyblock';
import { encodeFrame } from 'keyroom/protocol';
import * as reader from 'keyroom/reader';
import * as simulator from 'keyroom/simulator';

const bdk = parseHex('0123456789ABCDEFFEDCBA9876543210', 'The BDK');
const initialKey = deriveInitialKey(bdk, parseHex('FFFF9876543210E00000', 'The KSN'));
assert.equal(toHex(initialKey), '6AC292FAA1315B4D858AB3A3D7D5933A');
assert.equal(routes.decrypt.path, '/v1/decrypt');
assert.throws(() => parseKeyBlockHeader('not a key block'), { name: 'KeyBlockError' });
assert.equal(toHex(encodeFrame('protocol0', Buffer.from('9'))), '39');
for (const library of [card, intake, reader, simulator]) assert.notEqual(Object.keys(library).length, 0);

export function mistakes(client: KeyroomClient): void {
  // @ts-expect-error A key is bytes.
  deriveInitialKey('text', bdk);
  // @ts-expect-error A key block is text.
  parseKeyBlockHeader(1);
  // @ts-expect-error There is no such framing.
  encodeFrame('protocol9', bdk);
  // @ts-expect-error There is no such operation.
  void client.call('unknown', {});
}
