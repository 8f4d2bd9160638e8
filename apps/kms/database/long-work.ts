import type { Settings } from '../settings/settings.js';

/** How many backups, PDFs or bulk jobs a process runs at once. Each keeps a connection, so together they leave some. */
export const longWorkAtOnce = ({ databasePool }: Settings) => (databasePool >= 10 ? 2 : 1);
