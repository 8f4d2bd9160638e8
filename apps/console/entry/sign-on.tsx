import { Button, Divider } from '@mantine/core';
import { useMutation, useQuery } from '@tanstack/react-query';
import { Link, Navigate, useLocation } from 'react-router';
import { consolePath, signOnPath, terminalStatePrefix, type AnswerOf, type Status } from '#api';
import { Form } from '../parts/form.js';
import { Hint, Notice } from '../parts/layout.js';
import { Failure, Loading } from '../parts/query-state.js';
import { Secret } from '../parts/secret.js';
import { call, queryClient, useAnswer } from '../service/queries.js';
import { CodeField, codeOf } from './code-field.js';
import { Frame } from './frame.js';

/** The provider's answer, taken out of the address bar and the history as the console loads. */
const response = location.pathname === signOnPath ? location.search.slice(1) : '';
if (response) history.replaceState(history.state, '', signOnPath);

/** Shown only if the service has a provider. */
export function SignOnButton() {
  const provider = useAnswer('getSignOn', {}).data?.provider;
  const { pathname, search } = useLocation();
  const returnTo = consolePath.safeParse(pathname + search).data ?? '/';
  const begin = useMutation({
    networkMode: 'always',
    mutationFn: () => call('beginSignOn', { cookie: true, returnTo }),
    onSuccess: ({ url }) => location.assign(url),
  });
  if (!provider) return null;
  return (
    <>
      <Divider label="or" />
      {provider.consoleUrl === location.origin ? (
        <Button variant="default" aria-disabled={begin.isPending} onClick={() => begin.isPending || begin.mutate()}>
          {begin.isPending ? 'Working…' : `Log in with ${provider.name}`}
        </Button>
      ) : (
        <Hint>
          To log in with {provider.name}, open <a href={provider.consoleUrl + returnTo}>{provider.consoleUrl}</a>.
        </Hint>
      )}
      {begin.error && <Failure error={begin.error} />}
    </>
  );
}

/** Where the provider sends the browser back to. */
export function SignOnPage({ status }: { status: Status }) {
  if (!response) return <Navigate to="/" replace />;
  if (!new URLSearchParams(response).get('state')?.startsWith(terminalStatePrefix)) return <Finish status={status} />;
  return (
    <Frame title="Finish in your terminal" status={status}>
      <Notice tone="warn">
        Paste this only into a <code>keyroom login --sso</code> that you started yourself. If someone sent you the link,
        close this page: with this answer they could log in as you.
      </Notice>
      <Secret label="Answer" value={response} />
    </Frame>
  );
}

const progressKey = ['sign-on'];

/** An answer serves once, so it is sent once, however often the page is drawn. */
let sent: Promise<AnswerOf<'finishSignOn'>> | undefined;

function Finish({ status }: { status: Status }) {
  const { data: progress, error } = useQuery({
    queryKey: progressKey,
    queryFn: () => (sent ??= call('finishSignOn', { response })),
    staleTime: Infinity,
    retry: false,
  });
  if (error)
    return (
      <Frame title="Not logged in" status={status}>
        <Failure error={error} />
        <Link to="/">Go to log in</Link>
      </Frame>
    );
  if (!progress) return <Loading />;
  if (progress.login) return <Navigate to={progress.returnTo} replace />;
  return (
    <Frame title="Give your code" status={status}>
      <Hint>To finish logging in as {progress.name}, give the code from your Keyroom authenticator.</Hint>
      <Form
        route="giveSignOnCode"
        submit="Log in"
        input={(form) => ({ code: codeOf(form) })}
        onDone={(next) => queryClient.setQueryData(progressKey, next)}
      >
        <CodeField autoFocus />
      </Form>
      <Link to="/">Start again</Link>
    </Frame>
  );
}
