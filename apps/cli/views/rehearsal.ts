import type { Status } from '#api';

export const rehearsalNotice =
  'REHEARSAL: its staff are placeholders, and all their secrets are in one file. Never give it a real key or reader.';

export const environmentOf = ({ environment, rehearsal }: Pick<Status, 'environment' | 'rehearsal'>) =>
  rehearsal ? 'rehearsal' : environment;
