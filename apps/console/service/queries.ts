import { QueryClient, useQuery, type QueryFilters } from '@tanstack/react-query';
import { useId } from 'react';
import {
  ApiError,
  KeyroomClient,
  limits,
  routes,
  type AnswerOf,
  type Identity,
  type Page,
  type RequestOf,
  type RouteName,
} from '#api';

const client = new KeyroomClient({ url: '' });

export const queryClient = new QueryClient({
  defaultOptions: {
    queries: {
      // The service is often on an isolated network, where a browser reports that it is offline.
      networkMode: 'always',
      retry: (failures, error) => failures < 1 && error instanceof ApiError && error.code === 'unreachable',
    },
  },
});

export interface Login {
  me: Identity | null;
  /** Why nobody is logged in, for the login page. */
  notice?: string;
}
export const loginKey = ['login'];

/** Changes who is logged in, and forgets all that was fetched for the person before. */
export function setLogin(login: Login): void {
  queryClient.setQueryData(loginKey, login);
  queryClient.removeQueries({ predicate: ({ queryKey: [name] }) => name !== 'login' && name !== 'status' });
}

export function call<Name extends RouteName>(name: Name, input: RequestOf<Name>): Promise<AnswerOf<Name>> {
  return watched(name, client.call(name, input));
}

/** The whole of a streamed answer. */
export async function fetchFile<Name extends RouteName>(name: Name, input: RequestOf<Name>): Promise<Blob> {
  const response = await watched(name, client.open(name, input));
  return response.blob().catch(() => {
    throw new Error('The file was cut short, so it was not saved. Try again.');
  });
}

/** Notices when the login has ended or the service has been sealed. */
async function watched<Answer>(name: RouteName, answer: Promise<Answer>): Promise<Answer> {
  try {
    return await answer;
  } catch (error) {
    if (error instanceof ApiError && routes[name].permission !== 'public') {
      const loggedIn = queryClient.getQueryData<Login>(loginKey)?.me;
      if (error.status === 401 && loggedIn) setLogin({ me: null, notice: 'Your login has ended. Log in to carry on.' });
      if (error.status === 503) void queryClient.invalidateQueries({ queryKey: ['status'] });
    }
    throw error;
  }
}

export type ListName = { [Name in RouteName]: AnswerOf<Name> extends Page<unknown> ? Name : never }[RouteName];
export type RowOf<Name extends ListName> = AnswerOf<Name>['items'][number];

export async function allRows<Name extends ListName>(name: Name, input: RequestOf<Name>): Promise<RowOf<Name>[]> {
  const rows: RowOf<Name>[] = [];
  let cursor: string | undefined;
  do {
    const page = await call(name, { ...input, limit: limits.page, cursor });
    rows.push(...page.items);
    cursor = page.next ?? undefined;
  } while (cursor !== undefined);
  return rows;
}

/** Refetches after a change: one route's cached answers, or all of them. */
export async function refresh(route?: RouteName): Promise<void> {
  const filters: QueryFilters = { predicate: ({ queryKey: [name] }) => (route ? name === route : name !== 'login') };
  // A first fetch that is still under way would otherwise be kept, with its answer from before the change.
  await queryClient.cancelQueries(filters);
  await queryClient.invalidateQueries(filters);
}

/** Milliseconds until the next fetch, or false to stop. */
export type Poll<Answer> = (answer: Answer) => number | false;

export function useAnswer<Name extends RouteName>(name: Name, input: RequestOf<Name>, poll?: Poll<AnswerOf<Name>>) {
  return useQuery<AnswerOf<Name>>({
    queryKey: [name, input],
    queryFn: () => call(name, input),
    refetchInterval: ({ state }) => (state.data && poll ? poll(state.data) : false),
  });
}

/** For a form whose fields come from the answer. It never starts from an older one, whose fields would then vanish. */
export function useFreshAnswer<Name extends RouteName>(name: Name, input: RequestOf<Name>) {
  return useQuery<AnswerOf<Name>>({ queryKey: [name, input, useId()], queryFn: () => call(name, input), gcTime: 0 });
}
