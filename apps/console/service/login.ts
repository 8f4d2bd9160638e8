import { useQuery } from '@tanstack/react-query';
import { createContext, use } from 'react';
import { allows, ApiError, routes, type Identity, type RouteName, type Status } from '#api';
import { call, loginKey, queryClient, setLogin, type Login } from './queries.js';

/** Not `whoAmI`, which puts a refusal on the trail when nobody is logged in. */
const currentLogin = async () => (await call('getBrowserLogin', {})).login;

export function useLogin() {
  return useQuery({
    queryKey: loginKey,
    staleTime: Infinity,
    queryFn: async (): Promise<Login> => ({ me: await currentLogin() }),
  });
}

/** Takes `#login=CODE` out of the address bar and the history before it is used. */
export async function followLoginLink(): Promise<void> {
  const code = new URLSearchParams(location.hash.slice(1)).get('login');
  if (code === null) return;
  history.replaceState(history.state, '', location.pathname + location.search);
  try {
    setLogin({ me: await call('useLoginLink', { code }) });
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    const me = await currentLogin().catch(() => null);
    setLogin({ me, notice: error.message });
  }
}

/** Tabs share one cookie, so a login in another tab changes who acts in this one. */
export async function followOtherTabs(): Promise<void> {
  const known = queryClient.getQueryData<Login>(loginKey)?.me;
  if (!known) return;
  const me = await currentLogin().catch(() => known);
  if (!me) setLogin({ me, notice: 'Your login has ended. Log in to carry on.' });
  else if (me.name !== known.name) setLogin({ me });
}

export const SessionContext = createContext<{ me: Identity; status: Status } | null>(null);

export function useSession() {
  const session = use(SessionContext);
  if (!session) throw new Error('This page needs a login.');
  const may = (route: RouteName) => {
    const { permission } = routes[route];
    return permission === 'public' || allows(session.me.roles, permission);
  };
  return { ...session, may };
}
