// Writes this build's OpenAPI document to docs/, or to the folder that is given as the argument.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openApiDocument } from '#api';
import { version } from '#kms/package-root';
import { root } from '../checkout.js';

const folder = process.argv[2] ?? join(root, 'docs');
writeFileSync(join(folder, 'openapi.json'), `${JSON.stringify(openApiDocument(version), undefined, 2)}\n`);
