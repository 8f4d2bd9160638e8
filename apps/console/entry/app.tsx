import { useMatch } from 'react-router';
import { signOnPath, type Status } from '#api';
import { Loading, QueryState } from '../parts/query-state.js';
import { SessionContext, useLogin } from '../service/login.js';
import { useAnswer } from '../service/queries.js';
import { Shell } from '../shell.js';
import { Frame } from './frame.js';
import { InvitationPage } from './invitation.js';
import { LoginPage } from './login.js';
import { SignOnPage } from './sign-on.js';
import { UnsealPage } from './unseal.js';

/** Decides between unsealing, logging in and the console itself. The address is kept throughout. */
export function App() {
  const query = useAnswer('status', {}, ({ sealed }) => (sealed ? 2000 : 15_000));
  const invited = useMatch('/invitation');
  const signingOn = useMatch(signOnPath);
  const status = query.data;
  if (query.isPending) return <Loading />;
  if (!status)
    return (
      <Frame title="No answer">
        <QueryState query={query}>{() => null}</QueryState>
      </Frame>
    );
  if (status.sealed) return <UnsealPage status={status} />;
  if (signingOn) return <SignOnPage status={status} />;
  return invited ? <InvitationPage status={status} /> : <RequireLogin status={status} />;
}

function RequireLogin({ status }: { status: Status }) {
  const query = useLogin();
  if (query.isPending) return <Loading />;
  if (!query.data)
    return (
      <Frame title="No answer" status={status}>
        <QueryState query={query}>{() => null}</QueryState>
      </Frame>
    );
  const { me, notice } = query.data;
  if (!me) return <LoginPage status={status} notice={notice} />;
  return (
    <SessionContext key={me.name} value={{ me, status }}>
      <Shell />
    </SessionContext>
  );
}
