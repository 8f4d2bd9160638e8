import pg from 'pg';

export interface Host {
  host: string;
  port: number;
}

export interface DatabaseAddress {
  /** A URL that pg can read. It names the first host only. */
  connectionString: string;
  hosts: Host[];
  applicationName: string;
}

/** Reads a URL whose hosts may be several, separated by commas, as libpq allows and pg does not. */
export function readDatabaseUrl(url: string): DatabaseAddress {
  const [, start = '', list = '', path = '', query = ''] =
    /^(\w+:\/\/(?:[^/?]*@)?)([^/?]*)([^?]*)\??(.*)$/s.exec(url) ?? [];
  const names = list.split(',');
  if (names.length > 1 && names.includes('')) throw new Error('one of its hosts is empty');

  // pg lets the URL overrule the name that each connection is given here.
  const parameters = query.split('&').filter((each) => each && !each.startsWith('application_name='));
  const urlOf = (name = '') => `${start}${name}${path}${parameters.length > 0 ? '?' : ''}${parameters.join('&')}`;
  const hosts = names.map((name) => {
    const { host, port } = new pg.Client(urlOf(name));
    return { host, port };
  });
  const given = new URLSearchParams(query).get('application_name') ?? 'keyroom';
  // PostgreSQL keeps 63 ASCII characters of a name.
  return { connectionString: urlOf(names[0]), hosts, applicationName: given.replace(/[^ -~]/g, '?').slice(0, 36) };
}
