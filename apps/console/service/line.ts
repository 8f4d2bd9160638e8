import { useEffect, useState } from 'react';
import { routes, type Run } from '#api';
import { call, useAnswer } from './queries.js';

const maxRuns = 300;
const retryMs = 3000;

/** Recent runs, newest first, kept current by the service's event stream. */
export function useLine(batch?: string) {
  const [runs, setRuns] = useState<Run[]>([]);
  const [link, setLink] = useState<'connecting' | 'live' | 'reconnecting'>('connecting');

  useEffect(() => {
    let source: EventSource;
    let retry: number | undefined;
    const connect = () => {
      source = new EventSource(routes.watchLine.path + (batch ? `?batch=${encodeURIComponent(batch)}` : ''));
      source.addEventListener('open', () => setLink('live'));
      source.addEventListener('run', (event: MessageEvent<string>) => {
        const run = JSON.parse(event.data) as Run;
        setRuns((known) =>
          [run, ...known.filter(({ id }) => id !== run.id)]
            .sort((a, b) => b.startedAt.localeCompare(a.startedAt) || a.id.localeCompare(b.id))
            .slice(0, maxRuns),
        );
      });
      source.addEventListener('error', () => {
        setLink('reconnecting');
        if (source.readyState !== EventSource.CLOSED) return;
        // EventSource gives up on a refusal and hides its status; an ordinary call finds out if the login has ended.
        call('whoAmI', {}).catch(() => undefined);
        retry = window.setTimeout(connect, retryMs);
      });
    };
    setRuns([]);
    connect();
    return () => {
      clearTimeout(retry);
      source.close();
    };
  }, [batch]);

  return { runs, link };
}

/** Each start of a station in the last day, the connected first. */
export const useLineStations = () => useAnswer('listLineStations', {}, () => 3000);
