// What the types work out, and the mistakes that they must catch. Checked by `npm run typecheck`.
import { interval, pipe, type Observable } from 'rxjs';
import { z } from 'zod';
import {
  AttributeKey,
  SessionGroup,
  connectGateway,
  connectWebSocket,
  createClient,
  detectIdle,
  json,
  lengthPrefixed,
  lines,
  messages,
  ofType,
  respond,
  respondMany,
  serve,
  switchProtocol,
  type Channel,
  type TopicEvent,
} from 'rxwire';
import { gateway, memoryHub, routeBuilder } from 'rxwire/gateway';
import { acceptWebSocket, connectTcp } from 'rxwire/node';

const tcp = connectTcp({ port: 1 });

// A schema gives the received type, and ofType narrows.
tcp.pipe(lines(), json({ schema: z.object({ watts: z.number() }) }), messages()) satisfies Observable<{
  watts: number;
}>;
tcp.pipe(lines(), ofType('messageReceived')).subscribe(({ message, channel }) => channel.write(message.trim()));
tcp.pipe(ofType('closed', 'exceptionCaught')).subscribe(({ error }) => error?.message);
// @ts-expect-error: no such event
tcp.pipe(ofType('finished'));

tcp.pipe(ofType('closed')).subscribe(({ error }) => error?.code === 'ECONNRESET');

// A reply keeps its tag, also behind a filter that takes its types from the pipeline.
type Tagged = { kind: 'ping' } | { kind: 'pong'; seen: number[] };
const [tagged, idle] = [tcp.pipe(lines(), json<Tagged, Tagged>()), { readerMs: 1 }];
tagged.pipe(
  detectIdle(idle),
  respond(({ kind }) => ({ kind: 'pong', seen: [kind.length] })),
);
tagged.pipe(
  detectIdle(idle),
  respondMany(({ kind }) => [{ kind: 'pong', seen: [kind.length] }]),
);
tagged.pipe(
  detectIdle(idle),
  // @ts-expect-error: no such kind
  respond(({ kind }) => ({ kind: 'pang', seen: [kind.length] })),
);

// A key carries its value's type.
declare const channel: Channel<string>;
const COUNT = new AttributeKey<number>('count');
channel.attributes.get(COUNT) satisfies number | undefined;
// @ts-expect-error: not a number
channel.attributes.set(COUNT, 'one');
// @ts-expect-error: the identity is not what the key holds
acceptWebSocket({ port: 1, authentication: { key: COUNT, verify: () => 'one' } });

// @ts-expect-error: this group is for numbers
new SessionGroup<number>().add(channel);
createClient(tcp.pipe(lines())).request('PING') satisfies Promise<string>;

// Each side of a switch has its own types.
tcp.pipe(
  switchProtocol(
    (next) =>
      pipe(
        lines(),
        respond((line) => (line === 'BINARY' ? next() : line.trim())),
      ),
    pipe(
      lengthPrefixed(),
      respond((frame) => frame.subarray(1)),
    ),
  ),
  messages(),
) satisfies Observable<string | Uint8Array>;

// A gateway client's types come from the server's routes.
const route = routeBuilder<{ name: string }>();
const routes = {
  length: route.call({
    input: z.string().transform((text) => text.length),
    handle: (length) => Promise.resolve(length + 1),
  }),
  who: route.call({ handle: (_, { identity }) => identity.name }),
  clock: route.stream({ handle: () => interval(1), overflow: 'latest', key: (tick) => tick % 2 }),
  letters: route.stream({
    async *handle() {
      yield await Promise.resolve('a');
    },
  }),
  inbox: route.topic({ hub: memoryHub<boolean>(), handle: (_, { identity }) => identity.name }),
};
acceptWebSocket({ port: 1 }).pipe(serve(gateway(routes, { authenticate: () => ({ name: 'ada' }) })));
// @ts-expect-error: the routes need an identity
gateway(routes);
// @ts-expect-error: naming the identity does not make one
gateway<{ name: string }>(routes, {});
// @ts-expect-error: that is not the identity
gateway(routes, { authenticate: (token) => token === 'secret' });
gateway(routes, { authenticate: (token) => (typeof token === 'string' ? { name: token } : undefined) });

// @ts-expect-error: without a schema there is no input
route.call({ handle: (input: { a: number }) => input.a });

// Routes that need no identity run with or without one. What they give arrives as JSON.
interface Tree {
  at: Date;
  children: Tree[];
  tags: Set<string>;
}
declare const tree: Tree;
const open = { tree: routeBuilder().call({ handle: () => tree }) };
gateway(open);
gateway(open, { authenticate: (token) => token === 'secret' });
gateway({ ...open, ...routes }, { authenticate: (token) => ({ name: String(token) }) });
void connectGateway<typeof open>(connectWebSocket({ url: '/' }))
  .call('tree')
  .then(({ children, tags }) => {
    children[0].at satisfies string;
    // @ts-expect-error: JSON has no sets
    tags satisfies Set<string>;
  });

const client = connectGateway<typeof routes>(connectWebSocket({ url: '/' }));
client.call('length', 'abc') satisfies Promise<number>;
client.call('who') satisfies Promise<string>;
client.stream('clock') satisfies Observable<number>;
client.iterate('letters') satisfies AsyncIterable<string>;
client.stream('inbox') satisfies Observable<TopicEvent<boolean>>;
// @ts-expect-error: the result is a number
client.call('length', 'abc') satisfies Promise<string>;
// @ts-expect-error: the input is a string
void client.call('length', 3);
// @ts-expect-error: the input is missing
void client.call('length');
// @ts-expect-error: it is a stream
void client.call('clock');
// @ts-expect-error: no such route
client.stream('nothing');
