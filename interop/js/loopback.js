// Keeps the scripts on this machine, whatever a document or redirect names.
import { once } from 'node:events';

export const hosts = new Set(['127.0.0.1', 'localhost', '[::1]']);

/** Like fetch, but only to loopback. The caller follows redirects, so that each is checked. */
export async function loopbackFetch(url, init) {
  if (!hosts.has(new URL(url).hostname)) throw new Error(`${url} is not on loopback`);
  return fetch(url, { ...init, redirect: 'manual' });
}

/** Starts an HTTP server, on a free port by default, and returns its origin. */
export async function listen(server, port = 0) {
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}
