import { createServer, type IncomingMessage, type OutgoingHttpHeaders, type Server } from 'node:http';
import { FILES } from './built-page';
import type { Door } from './door';
import type { Recordings } from './recordings';

const MAX_CONNECTIONS = 64;
const SILENCE_MS = 60_000;

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "connect-src 'self'",
  'img-src data:',
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];
const HEADERS = {
  'Content-Security-Policy': POLICY.join('; '),
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
  'Cache-Control': 'no-store',
};
const PAGE = new Map([
  ['/', { type: 'text/html', body: FILES['index.html'] }],
  ['/style.css', { type: 'text/css', body: FILES['style.css'] }],
  ['/main.js', { type: 'text/javascript', body: FILES['main.js'] }],
]);

type Answer = [status: number, body: string | Uint8Array, headers?: OutgoingHttpHeaders];

/** Serves the page and the captures. Neither it nor its connections keep the process alive. */
export function pageServer(door: Door, recordings: Recordings): Server {
  function answer(request: IncomingMessage): Answer {
    const verdict = door.admit(request);
    if ('refusal' in verdict) return [403, verdict.refusal];
    if (request.method !== 'GET' && request.method !== 'HEAD')
      return [405, 'The inspector is read-only', { Allow: 'GET, HEAD' }];
    if (verdict.path === '') return [308, '', { Location: `${door.token}/` }];
    const file = PAGE.get(verdict.path);
    if (file) return [200, file.body, { 'Content-Type': `${file.type}; charset=utf-8` }];
    const [name, id] = /session-(\d{1,15})\.pcapng$/.exec(verdict.path) ?? [];
    const recording = verdict.path === `/${name ?? ''}` ? recordings.get(Number(id)) : undefined;
    if (!recording) return [404, name ? 'That session is not being recorded; open it in the page first' : 'Not found'];
    const headers = { 'Content-Type': 'application/x-pcapng', 'Content-Disposition': 'attachment' };
    return [200, recording.toFile(), headers];
  }

  const server = createServer((request, response) => {
    const [status, body, headers] = answer(request);
    response.writeHead(status, { ...HEADERS, 'Content-Type': 'text/plain; charset=utf-8', ...headers }).end(body);
  });
  server.maxConnections = MAX_CONNECTIONS;
  return server
    .setTimeout(SILENCE_MS)
    .on('connection', (socket) => socket.unref())
    .unref();
}
