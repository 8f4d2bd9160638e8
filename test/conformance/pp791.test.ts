import { toHex } from '#dukpt';
import { unwrapKeyBlock, wrapKeyBlock } from '#keyblock';
import { commands, frame, readPacket, readProof } from '#pp791';
import { SimulatedPad } from '#simulator';
import { describeVectors } from '../support/vectors.js';

const hex = (text) => Buffer.from(text, 'hex');

describeVectors('pp791.json', ({ printed, computed }) => {
  test.each(computed.frames)('frames and reads "$what"', ({ kind, text, hex: wire }) => {
    const [framing, message] = [kind.toLowerCase(), Buffer.from(text, 'latin1')];
    expect(toHex(frame(framing, message))).toBe(wire);
    expect(readPacket(hex(wire))).toEqual({ packet: { kind: 'frame', framing, message }, length: wire.length / 2 });
  });

  test('every command is one of those frames', () => {
    const { block } = computed.initialKeyBlock;
    const built = [
      ...[commands.serialNumber(), commands.selfTest(), commands.loadingKeyStatus(), commands.proveKey()],
      ...[0, 1].flatMap((set) => [commands.selectKeySet(set), commands.loadInitialKey(set, block)]),
      commands.loadLoadingKey(hex(computed.keyLoadingKey)),
    ];
    const known = computed.frames.map((vector) => vector.hex);
    for (const { framing, message } of built) expect(known).toContain(toHex(frame(framing, message)));
  });

  test.each(printed.filter(({ printedBlock }) => printedBlock))(
    '$id',
    ({ printedBlock, kbpk, key, padding, reproduces }) => {
      if (!reproduces) return expect(() => unwrapKeyBlock(printedBlock, hex(kbpk))).toThrow(/MAC/);
      const { header, key: opened } = unwrapKeyBlock(printedBlock, hex(kbpk));
      expect(toHex(opened)).toBe(key);
      expect(wrapKeyBlock({ header, key: opened, kbpk: hex(kbpk), padding: hex(padding) })).toBe(printedBlock);
    },
  );

  test('the simulator takes the key block and gives the proofs', () => {
    const pad = new SimulatedPad({ loadingKey: computed.keyLoadingKey });
    expect(pad.handle('stx', `90${computed.initialKeyBlock.block}`).reply).toBe('910');
    for (const { ksn, pinBlock } of computed.proofs) {
      const { reply } = pad.handle('stx', commands.proveKey().message.toString('latin1'));
      expect(readProof(Buffer.from(reply))).toEqual({ ok: true, ksn: hex(ksn), pinBlock: hex(pinBlock) });
    }
  });

  test('reads a printed reply with a full KSN', () => {
    const { printedReply, ksn } = printed.find(({ id }) => id === 'uic-71-reply');
    expect(toHex(readProof(Buffer.from(printedReply)).ksn)).toBe(ksn);
  });
});
