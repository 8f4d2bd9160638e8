export { answers, commands, flows, proofInput, type Flow, type KeySet, type PadCommand } from './commands.js';
export { PadError } from './error.js';
export { controls, frame, readPacket, type Control, type Framing, type Packet } from './frames.js';
export {
  readKeyStatus,
  readLoadResult,
  readMasterKeyResult,
  readProof,
  readSelfTest,
  readSerialNumber,
  type PinProof,
  type Refusal,
} from './replies.js';
