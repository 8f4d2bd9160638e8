export { CaKeyError, type CaKeyErrorCode } from './error.js';
export { caKeyChecksum, type CaKey } from './key.js';
export { examineCaKeys, readCaKeys, type CaKeyFault, type CaKeyFile } from './read.js';
export { isTestCaKey } from './test-keys.js';
