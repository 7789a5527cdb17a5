import { pipe } from 'rxjs';
import { connectWebSocket, serve } from 'rxwire';
import { createInspector } from 'rxwire/inspect';
import { acceptTcp } from 'rxwire/node';
import { collect, watched } from './gateway';
import { afterTest, bind, until } from './harness';

export const ALL = { sort: 'id', descending: false, search: '', page: 0 };

export async function startInspector(options = {}) {
  const inspector = createInspector({ quiet: true, ...options });
  afterTest(() => inspector.close());
  return { inspector, url: await inspector.url };
}

/** A server with `protocol`, attached to a new inspector as "devices". */
export async function inspected(protocol, options = {}, accept = (more) => acceptTcp({ port: 0, ...more })) {
  const { inspector, url } = await startInspector(options);
  const server = await bind(accept, pipe(inspector.attach('devices'), serve(protocol)));
  afterTest(() => server.subscription.unsubscribe());
  return { ...server, inspector, url };
}

/** What the page does, without a browser. */
export async function viewerOf(url) {
  const client = watched(connectWebSocket({ url: `${url}live` }));
  await until(() => client.seen.includes('up'));
  return {
    client,
    /** The first listing that passes `test`. */
    async list(test = () => true, query = {}) {
      for await (const listing of client.iterate('list', { ...ALL, ...query })) if (test(listing)) return listing;
    },
    async view(id) {
      const { values: frames } = collect(client.stream('session', id));
      await until(() => frames.length > 0);
      const marbles = () => frames.flatMap(({ recorded }) => recorded?.marbles ?? []);
      const messages = () => marbles().filter(({ shown }) => shown.form !== 'signal');
      const lines = () => messages().map(({ stage, direction, shown }) => `${stage} ${direction} ${textOf(shown)}`);
      return { frames, marbles, messages, lines };
    },
  };
}

const textOf = (shown) => shown.text ?? Buffer.from(shown.base64, 'base64').toString();

export async function captureOf(url, id) {
  const response = await fetch(`${url}session-${id}.pcapng`);
  expect(response.status).toBe(200);
  return Buffer.from(await response.arrayBuffer());
}
