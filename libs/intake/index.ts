export { IntakeError, type IntakeErrorCode } from './error.js';
export { readHostKeyFile } from './keys/host-key-file.js';
export { readKeyFile } from './keys/key-file.js';
export { isSpreadsheetError } from './manifest/doubts.js';
export { columnName } from './manifest/layout.js';
export { readManifest, type Manifest, type ManifestRow } from './manifest/read.js';
export { decodeSheets, type Sheet } from './sheets.js';
export {
  bestSeparator,
  declaredSeparator,
  readTable,
  type TableFault,
  type TableOptions,
  type TextRow,
} from './table.js';
export { decodeText } from './text.js';
export { readTree, readYamlSections } from './tree.js';
export { readXml, type XmlFault, type XmlNode } from './xml.js';
