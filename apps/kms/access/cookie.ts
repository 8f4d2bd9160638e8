import { fastifyCookie } from '@fastify/cookie';
import type { FastifyReply, FastifyRequest } from 'fastify';

/** Under TLS the __Host- prefix keeps other hosts of the domain from setting it. */
const fullName = ({ protocol }: FastifyRequest, name: string) => (protocol === 'https' ? `__Host-${name}` : name);

const reader = (name: string) => (request: FastifyRequest) => {
  const { cookie } = request.headers;
  return cookie ? fastifyCookie.parse(cookie)[fullName(request, name)] : undefined;
};

/** An empty secret removes the cookie. */
const writer = (name: string) => (reply: FastifyReply, secret: string) => {
  const { request } = reply;
  const cookie = fastifyCookie.serialize(fullName(request, name), secret, {
    httpOnly: true,
    sameSite: 'strict',
    secure: request.protocol === 'https',
    path: '/',
    maxAge: secret ? undefined : 0,
  });
  void reply.header('set-cookie', cookie);
};

export const readLoginCookie = reader('keyroom');
export const setLoginCookie = writer('keyroom');

/** It can be strict too: the provider sends the browser to the console, whose own request then carries the cookie. */
export const readTicketCookie = reader('keyroom-sign-on');
export const setTicketCookie = writer('keyroom-sign-on');
