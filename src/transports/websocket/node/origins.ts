import type { IncomingMessage } from 'node:http';
import { show } from '../../../errors';
import { invalidOption } from '../../../support/options';
import { warnOnce } from '../../../support/warn-once';

/** The scheme and host in one spelling, without a default port. Unlike `URL.origin`, it keeps an app's own scheme. */
function normalised(origin: string): string | undefined {
  if (!/^\s*[a-z][a-z\d+.-]*:\/\//i.test(origin) || !URL.canParse(origin)) return undefined;
  const { protocol, host } = new URL(origin);
  return `${protocol}//${host.toLowerCase().replace('%2a', '*')}`;
}

function matcherOf(entry: unknown): (origin: string) => boolean {
  const listed = normalised(String(entry));
  if (listed === undefined) {
    const why = entry === 'null' ? ', which any site can give its pages' : '';
    throw invalidOption('acceptWebSocket', `origins must be like 'https://example.com', not ${show(entry)}${why}`);
  }
  const [, scheme, domain] = /^(.*\/\/)\*(\.[^*]+)$/.exec(listed) ?? [];
  if (scheme) return (origin) => origin.startsWith(scheme) && origin.endsWith(domain);
  if (listed.includes('*'))
    warnOnce(`acceptWebSocket: ${show(entry)} matches no origin; a star must stand as in 'https://*.example.com'`);
  return (origin) => origin === listed;
}

/** Says why a request may not come in: it is from a page that is neither of this origin nor of a listed one. */
export function originCheck(origins: readonly string[] | '*' = []): (request: IncomingMessage) => string | undefined {
  if (origins === '*') return () => undefined;
  const matchers = origins.map(matcherOf);
  return ({ headers, socket }) => {
    const given = headers.origin ?? headers['sec-websocket-origin'];
    if (given === undefined) return undefined;
    const origin = normalised(String(given));
    const { host = '' } = headers;
    // A plain socket may have a TLS proxy in front of it, so there both schemes are this origin.
    const schemes = (socket as { encrypted?: boolean }).encrypted ? ['https'] : ['https', 'http'];
    const isOwn = schemes.some((scheme) => origin === normalised(`${scheme}://${host}`));
    if (origin !== undefined && (isOwn || matchers.some((matches) => matches(origin)))) return undefined;
    const lostPort = origin?.replace(/^.*\/\/|:\d+$/g, '') === host.toLowerCase() && /:\d+$/.test(origin);
    const cure = lostPort ? "; a proxy seems to drop the Host's port, and in nginx `Host $http_host` keeps it" : '';
    return `its origin ${show(given)} is neither that of its Host ${show(host)} nor in the origins option${cure}`;
  };
}
