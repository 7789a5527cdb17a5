import { defer } from 'rxjs';
import { acceptPipe, connectGateway, connectPipe, connectWebSocket, serve } from 'rxwire';
import { gateway } from 'rxwire/gateway';
import { acceptWebSocket } from 'rxwire/node';
import { afterTest, listen } from './harness';

export const serveRoutes = (routes, options = {}) => listen(gateway(routes, options), { port: 0 }, acceptWebSocket);

/** `port` may be a function, which is asked on each attempt. */
export function clientOf(port, options = {}) {
  const session = defer(() =>
    connectWebSocket({ url: `ws://127.0.0.1:${typeof port === 'function' ? port() : port}` }),
  );
  return watched(session, options);
}

let pipes = 0;

/** A gateway and its client, without sockets. */
export function linked(routes, serverOptions = {}, clientOptions = {}) {
  const [name, errors] = [`gateway-${pipes++}`, []];
  const server = acceptPipe({ name })
    .pipe(serve(gateway(routes, serverOptions), { onError: (error) => errors.push(error) }))
    .subscribe();
  afterTest(() => server.unsubscribe());
  return { client: watched(connectPipe({ name }), clientOptions), errors };
}

export function watched(session, options = {}) {
  const client = connectGateway(session, { minDelayMs: 1, maxDelayMs: 20, ...options });
  const states = [];
  client.states.subscribe(({ state }) => states.push(state));
  afterTest(() => client.close());
  return Object.assign(client, { seen: states });
}

export function collect(observable) {
  const log = { values: [], error: undefined, completed: false };
  const subscription = observable.subscribe({
    next: (value) => log.values.push(value),
    error: (error) => (log.error = error),
    complete: () => (log.completed = true),
  });
  afterTest(() => subscription.unsubscribe());
  return Object.assign(log, { subscription });
}

export const valuesOf = (events) => events.map((event) => (event.type === 'gap' ? 'gap' : event.value));
