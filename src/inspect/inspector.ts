import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { MonoTypeOperatorFunction, Observable } from 'rxjs';
import { formatAddress, unbracket } from '../contracts/format-address';
import { RxwireError, printError } from '../errors';
import { noticeSessions } from '../pipeline/tap';
import { BOOLEAN, FUNCTION, TEXT, checkOptions, checkValue, integer, rule } from '../support/options';
import { PORT } from '../transports/tcp/endpoint';
import { Census } from './census';
import { Door } from './door';
import { servePages } from './live-link';
import { pageServer } from './page-server';
import { Redaction, type Redact } from './redaction';
import { Registry } from './registry';
import { routesOf } from './routes';

/** Options of {@link createInspector}. */
export interface InspectorOptions {
  /** Default: any that is free. */
  port?: number;
  /** Default `'127.0.0.1'`. The page is plain HTTP, so reach another machine's through an SSH tunnel. */
  host?: string;
  /** The names by which a browser may ask for it, beside `localhost`, `host` and any IP address. */
  allowedHosts?: readonly string[];
  /**
   * Decides what is shown and captured. It is asked at every stage, so one secret comes by as bytes, as a line and as
   * an object: return a value only for the stages that you can clean. If it throws, that value is hidden.
   */
  redact?: Redact;
  /** How much memory the capture of a session that a page shows may take. It keeps the newest. Default 4 MiB. */
  maxCaptureBytes?: number;
  /** Whether to leave it to you to tell the URL. By default it is printed to the standard error stream. */
  quiet?: boolean;
}

/** A running inspector. */
export interface Inspector {
  /** The page's URL, with its token, once it is listening. Whoever has it sees the traffic. */
  readonly url: Promise<string>;
  /** An operator for an acceptor or a connector, whose sessions the page then lists under `name`. It changes nothing. */
  attach<T extends Observable<unknown> | { readonly type: string }>(name?: string): MonoTypeOperatorFunction<T>;
  /** Ends the page, and forgets all that it has seen. The sessions go on. */
  close(): Promise<void>;
}

const HOST_NAMES = rule(
  "an array of host names without a port, such as ['dev.example.com']",
  (value) => Array.isArray(value) && value.every((name) => typeof name === 'string' && /^\s*[\w.-]+\s*$/.test(name)),
);

/**
 * Serves a read-only page that shows the attached sessions live, and prints its URL. Until a page is open, no message
 * passes through it. It keeps no process alive, and if it can't listen, it says so and the program goes on.
 *
 * @example
 * ```ts
 * const inspector = createInspector();
 * acceptTcp({ port: 7000 }).pipe(inspector.attach('devices'), serve((device) => device.pipe(lines()))).subscribe();
 * ```
 */
export function createInspector(options: InspectorOptions = {}): Inspector {
  checkOptions('createInspector', options, {
    port: PORT,
    host: TEXT,
    allowedHosts: HOST_NAMES,
    redact: FUNCTION,
    maxCaptureBytes: integer(1024),
    quiet: BOOLEAN,
  });
  const { port = 0, host = '127.0.0.1', allowedHosts = [], maxCaptureBytes = 4 * 1024 * 1024, quiet } = options;
  const door = new Door([host, ...allowedHosts]);
  const registry = new Registry(new Redaction(options.redact), maxCaptureBytes);
  const census = new Census(registry);
  const server = pageServer(door, registry.recordings);
  const stopPages = servePages(server, door, routesOf(registry, census), (watched) => {
    registry.recordings.watch(watched);
    if (!watched) census.forget();
  });
  let closed: Promise<void> | undefined;
  const url = listen(server, port, unbracket(host)).then((address) => {
    if (closed) throw new RxwireError('CLOSED', 'The inspector was closed before it was listening');
    return `http://${address}/${door.token}/`;
  });
  const told = url.then(
    (address) => quiet || console.error(`rxwire: the inspector is at ${address}`),
    (cause: unknown) => {
      registry.stop();
      if (!closed && !quiet) printError(new Error('The inspector could not listen', { cause }));
    },
  );
  return {
    url,
    attach(name) {
      checkValue('attach', 'name', name, TEXT);
      return noticeSessions((channel) => registry.add(channel, name));
    },
    close() {
      registry.stop();
      stopPages();
      return (closed ??= told.then(() => shut(server)));
    },
  };
}

/** Gives the address at which a browser on this machine finds it. */
function listen(server: Server, port: number, host: string): Promise<string> {
  return new Promise((resolve, reject) => {
    // Each worker of a cluster has its own sessions, and so its own port.
    server.on('error', reject).listen({ port, host, exclusive: true }, () => {
      const bound = server.address() as AddressInfo;
      const anyAddress: Partial<Record<string, string>> = { '0.0.0.0': '127.0.0.1', '::': '::1' };
      resolve(formatAddress({ host: anyAddress[bound.address] ?? bound.address, port: bound.port }));
    });
  });
}

function shut(server: Server): Promise<void> {
  return new Promise((resolve) => {
    server.close(() => resolve()).closeAllConnections();
  });
}
